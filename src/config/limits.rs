//! `[limits]`: how long the gate waits, and how much it takes.

use std::time::Duration;

use crate::formats::document::Table;
use crate::formats::quantity::Span;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// For the whole head of a request.
    pub header_timeout: Duration,
    /// Between requests on one connection.
    pub idle_timeout: Duration,
    /// For a client that stops sending its body or reading the answer.
    pub stall_timeout: Duration,
    pub connect_timeout: Duration,
    /// Until the upstream starts its answer. After that it may be silent for any time.
    pub upstream_timeout: Duration,
    /// For a question that the gate itself asks the upstream.
    pub lookup_timeout: Duration,
    /// For open requests to finish when the gate stops.
    pub drain_timeout: Duration,
}

impl Limits {
    pub(super) fn read(table: Option<Table>) -> Self {
        let time = |key, seconds| {
            let given = table.as_ref().and_then(|table| table.get(key)?.parse::<Span>());
            given.map_or(Duration::from_secs(seconds), |span| span.0)
        };
        Self {
            header_timeout: time("header_timeout", 10),
            idle_timeout: time("idle_timeout", 75),
            stall_timeout: time("stall_timeout", 60),
            connect_timeout: time("connect_timeout", 5),
            upstream_timeout: time("upstream_timeout", 60),
            lookup_timeout: time("lookup_timeout", 5),
            drain_timeout: time("drain_timeout", 30),
        }
    }
}
