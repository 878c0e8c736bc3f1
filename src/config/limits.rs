//! `[limits]`: timeouts and size limits.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::LARGEST_FEED;
use crate::formats::document::Table;
use crate::formats::quantity::{Size, Span};
use crate::system::process;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// For reading a request's whole header.
    pub header_timeout: Duration,
    /// Between requests on one connection.
    pub idle_timeout: Duration,
    /// For a client that stops sending its body or reading the response.
    pub stall_timeout: Duration,
    pub connect_timeout: Duration,
    /// Until the upstream starts its response. After that it may be silent for any time.
    pub upstream_timeout: Duration,
    /// For a look-up that the gate itself sends to the upstream.
    pub lookup_timeout: Duration,
    /// For open requests to finish when the gate stops.
    pub drain_timeout: Duration,
    /// The same, when a new process has taken over.
    pub upgrade_timeout: Duration,
    /// For the whole download of a list given by URL.
    pub feed_timeout: Duration,
    /// For a download, and for what any feed's gzip unpacks to.
    pub feed_size: u64,
    pub header_size: usize,
    pub max_connections: u64,
    /// In bytes: what an owner's bans may take in the store, and what her changes may log in an hour.
    pub owner_quota: u64,
    pub owner_hourly_quota: u64,
}

impl Limits {
    pub(super) fn read(table: Option<Table>) -> Self {
        let time = |key, seconds| {
            let given = table.as_ref().and_then(|table| table.get(key)?.parse::<Span>());
            given.map_or(Duration::from_secs(seconds), |span| span.0)
        };
        let size = |key, range: RangeInclusive<usize>| {
            let value = table.as_ref()?.get(key)?;
            let size = if value.integer().is_some() {
                value.number(0..=usize::MAX >> 1)
            } else {
                value.parse().map(|Size(size)| size)
            }?;
            if !range.contains(&size) {
                value.error(
                    format!("`{key}` is out of range"),
                    format!("give from {} to {} bytes", range.start(), range.end()),
                );
            }
            Some(size)
        };
        let most =
            table.as_ref().and_then(|table| table.get("max_connections")?.number(1..=10_000_000));
        Self {
            header_timeout: time("header_timeout", 10),
            idle_timeout: time("idle_timeout", 75),
            stall_timeout: time("stall_timeout", 60),
            connect_timeout: time("connect_timeout", 5),
            upstream_timeout: time("upstream_timeout", 60),
            lookup_timeout: time("lookup_timeout", 5),
            drain_timeout: time("drain_timeout", 30),
            upgrade_timeout: time("upgrade_timeout", 3600),
            feed_timeout: time("feed_timeout", 60),
            feed_size: size("feed_size", 1..=LARGEST_FEED as usize).unwrap_or(256 << 20) as u64,
            header_size: size("header_size", 4096..=1 << 20).unwrap_or(64 << 10),
            owner_quota: size("owner_quota", 1024..=1 << 30).unwrap_or(6 << 20) as u64,
            owner_hourly_quota: size("owner_hourly_quota", 1024..=1 << 30).unwrap_or(8 << 20)
                as u64,
            // The remaining file descriptors are for upstream connections.
            max_connections: most.unwrap_or((process::most_files() / 4 * 3).min(100_000)),
        }
    }
}
