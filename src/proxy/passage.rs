//! What the hooks know of one request, and what they make of its verdict.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use pingora::{Error, ErrorType, Result};

use super::refusal::{Kind, Refusal};
use crate::config::Config;
use crate::core::verdict::Verdict;
use crate::gate::Gate;
use crate::gate::arrival::Arrival;
use crate::gate::request::Client;
use crate::upstream::tunnel::Tunnel;

const BLOCKED: ErrorType = ErrorType::Custom("blocked");

/// One request's way through the hooks.
pub struct Passage {
    /// The configuration as it was when the request came. The bans are always read afresh.
    pub config: Arc<Config>,
    pub started: Instant,
    /// How long the upstream's answer took to begin.
    pub answered_after: Option<Duration>,
    pub client: Option<Client>,
    pub arrival: Option<Arc<Arrival>>,
    /// Why it is blocked, or in a dry run would be.
    pub refusal: Option<Box<Refusal>>,
    pub attempts: usize,
    pub tunnel: Option<Arc<Tunnel>>,
}

impl Passage {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            started: Instant::now(),
            answered_after: None,
            client: None,
            arrival: None,
            refusal: None,
            attempts: 0,
            tunnel: None,
        }
    }

    pub fn arrival(&self) -> Result<&Arrival> {
        self.arrival.as_deref().ok_or_else(|| Error::new_in(ErrorType::InternalError))
    }

    /// An error, unless this is a dry run.
    pub fn refuse(&mut self, refusal: Refusal) -> Result<()> {
        self.refusal = Some(Box::new(refusal));
        if self.arrival.as_ref().is_some_and(|arrival| arrival.site.dry_run) {
            Ok(())
        } else {
            Error::err(BLOCKED)
        }
    }

    pub fn count(&self, gate: &Gate) {
        let Some(Arrival { site, .. }) = self.arrival.as_deref() else { return };
        site.tally.latency.add(self.answered_after.unwrap_or_else(|| self.started.elapsed()));
        match self.refusal.as_deref() {
            Some(Refusal { grounds, .. }) if !site.dry_run => {
                site.tally.blocked.add(1);
                grounds
                    .scope
                    .iter()
                    .for_each(|scope| gate.traffic.count_blocked(scope, Timestamp::now()));
            }
            refusal => {
                site.tally.passed.add(1);
                refusal.inspect(|_| _ = site.tally.would_block.add(1));
            }
        }
    }

    pub fn judge(&mut self, gate: &Gate, arrival: &Arrival) -> Result<()> {
        match arrival.visit.judge(&gate.live.load(), &arrival.site, Timestamp::now()) {
            Verdict::Block(cause) => {
                self.refuse(Refusal { grounds: (&cause).into(), kind: Kind::Request })?
            }
            Verdict::Hide(cause) => {
                self.refuse(Refusal { grounds: (&cause).into(), kind: Kind::Hidden })?
            }
            Verdict::Pass => {}
        }
        match arrival.failure().filter(|_| !arrival.site.dry_run) {
            Some(failure) => {
                Err(Error::because(ErrorType::ReadError, "look-up", failure.to_string()).into_up())
            }
            None => Ok(()),
        }
    }
}
