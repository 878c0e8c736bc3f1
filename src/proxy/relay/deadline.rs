//! How long a relay may be quiet, which depends on whom it is waiting for.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Limits;
use crate::downstream::ClientError;

/// How soon a client that has closed its half is found to have left.
const GRACE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug)]
pub struct State {
    pub upload: Upload,
    pub download: Download,
    pub client: ClientState,
    /// It has yet to take what was written for it.
    pub is_client_behind: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Upload {
    /// The client may send nothing until the upstream says 100 Continue.
    AwaitingContinue,
    AwaitingClient,
    AwaitingUpstream,
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Download {
    Header,
    Body,
    WebSocket,
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientState {
    Open,
    /// It closed its half before the response began, as a script may that still wants the response.
    HalfClosed {
        probed: Instant,
    },
    /// It closed its half later. It is served for as long as the response keeps coming.
    Leaving,
}

#[derive(Debug, PartialEq)]
pub enum Alarm {
    Probe,
    Client(ClientError),
    Upstream,
}

impl State {
    pub fn new(upload: Upload) -> Self {
        Self {
            upload,
            download: Download::Header,
            client: ClientState::Open,
            is_client_behind: false,
        }
    }

    pub fn next_alarm(&self, quiet_since: Instant, limits: &Limits) -> Option<(Instant, Alarm)> {
        let limit = self.limit(limits).map(|(limit, alarm)| (quiet_since + limit, alarm));
        match self.client {
            ClientState::HalfClosed { probed } => limit
                .filter(|(due, _)| *due <= probed + GRACE)
                .or(Some((probed + GRACE, Alarm::Probe))),
            ClientState::Open | ClientState::Leaving => limit,
        }
    }

    fn limit(&self, limits: &Limits) -> Option<(Duration, Alarm)> {
        let stalled = |error| Some((limits.stall_timeout, Alarm::Client(error)));
        match (self.upload, self.download) {
            _ if self.is_client_behind => stalled(ClientError::Gone),
            (Upload::AwaitingClient, Download::Header | Download::Body) => {
                stalled(ClientError::TIMED_OUT)
            }
            // Each may be waiting for the other, so the shorter limit decides.
            (Upload::AwaitingContinue, _) if limits.stall_timeout <= limits.upstream_timeout => {
                stalled(ClientError::TIMED_OUT)
            }
            (_, Download::Done) => stalled(ClientError::Gone),
            (_, Download::Header) | (Upload::AwaitingUpstream, _) => {
                Some((limits.upstream_timeout, Alarm::Upstream))
            }
            _ if self.client == ClientState::Leaving => {
                Some((GRACE, Alarm::Client(ClientError::Gone)))
            }
            // A stream or a WebSocket may be silent for any time.
            (_, Download::Body | Download::WebSocket) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::testing::TestGate;

    #[test]
    fn the_limit_is_that_of_whoever_is_being_waited_for() {
        let (stall_timeout, upstream_timeout) = (Duration::from_secs(7), Duration::from_secs(9));
        let limits = Limits { stall_timeout, upstream_timeout, ..TestGate::new("").config.limits };
        let now = Instant::now();
        let streaming = State { download: Download::Body, ..State::new(Upload::Done) };
        let uploading = State { upload: Upload::AwaitingClient, ..streaming };
        let (gone, timed_out) = (ClientError::Gone, ClientError::TIMED_OUT);
        for (state, expected) in [
            (State::new(Upload::Done), Some((upstream_timeout, Alarm::Upstream))),
            (State::new(Upload::AwaitingContinue), Some((stall_timeout, Alarm::Client(timed_out)))),
            (State::new(Upload::AwaitingClient), Some((stall_timeout, Alarm::Client(timed_out)))),
            (streaming, None),
            (uploading, Some((stall_timeout, Alarm::Client(timed_out)))),
            (State { download: Download::WebSocket, ..uploading }, None),
            (
                State { is_client_behind: true, ..streaming },
                Some((stall_timeout, Alarm::Client(gone))),
            ),
            (
                State { client: ClientState::Leaving, ..streaming },
                Some((GRACE, Alarm::Client(gone))),
            ),
            (
                State { client: ClientState::HalfClosed { probed: now }, ..streaming },
                Some((GRACE, Alarm::Probe)),
            ),
        ] {
            let alarm = state.next_alarm(now, &limits).map(|(due, alarm)| (due - now, alarm));
            assert_eq!(alarm, expected, "{state:?}");
        }
    }
}
