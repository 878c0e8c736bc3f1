//! An exchange under way: what each end has seen, and what it should have.

use anyhow::{Context, Result, ensure};
use tokio::sync::watch;

use super::plan::{Framing, Plan, Scenario};
use super::wire::End;

pub struct Exchange {
    pub plan: Plan,
    progress: watch::Sender<Progress>,
}

/// Both ends wait on this wherever a race could otherwise change the result.
#[derive(Debug, Default)]
pub struct Progress {
    /// For each time that the upstream got the request, whether its connection was a reused one.
    pub attempts: Vec<bool>,
    /// How many of those the upstream has checked to their end.
    pub attempts_ended: usize,
    pub client_has_header: bool,
    pub client_has_response: bool,
}

/// What the client got.
pub struct Response {
    pub interim: Vec<u16>,
    pub status: u16,
    pub marker: Option<String>,
    pub length: Option<String>,
    pub body: Vec<u8>,
    /// `None` if the client left first.
    pub end: Option<End>,
}

impl Exchange {
    pub fn new(plan: Plan) -> Self {
        Self { plan, progress: watch::Sender::default() }
    }

    pub fn note(&self, change: impl FnOnce(&mut Progress)) {
        self.progress.send_modify(change);
    }

    pub async fn wait_until(&self, holds: impl FnMut(&Progress) -> bool) {
        self.progress.subscribe().wait_for(holds).await.unwrap();
    }

    pub fn attempts(&self) -> usize {
        self.progress.borrow().attempts.len()
    }

    /// How often the upstream must get the request, given where it first got it.
    pub fn attempts_due(&self) -> usize {
        let on_reused = self.progress.borrow().attempts.first() == Some(&true);
        match self.plan.scenario {
            Scenario::Banned | Scenario::ClientAbortsHeader => 0,
            Scenario::Dropped { .. } if on_reused && self.plan.is_idempotent() => 2,
            _ => 1,
        }
    }

    pub fn ends_in_error_page(&self) -> bool {
        match self.plan.scenario {
            Scenario::Banned | Scenario::UpstreamAbortsHeader => true,
            Scenario::Dropped { retry_too } => retry_too || self.attempts_due() == 1,
            _ => false,
        }
    }

    /// Holds the rest of the request back until the response is surely early.
    pub async fn wait_for_early_response(&self) {
        match self.plan.scenario {
            Scenario::Streamed => self.wait_until(|progress| progress.client_has_header).await,
            _ => self.wait_until(|progress| progress.client_has_response).await,
        }
    }

    pub fn check(&self, got: &Response, interim: Option<u16>, error_page: &[u8]) -> Result<()> {
        let plan = &self.plan;
        let (status, marker, length, mut body) = if self.ends_in_error_page() {
            (503, None, Some(error_page.len()), error_page.to_vec())
        } else {
            let length = (plan.response.framing == Framing::Length).then_some(plan.response.size);
            (plan.status, Some(plan.seed.to_string()), length, plan.response.bytes())
        };
        if plan.method == "HEAD" || status == 304 {
            body.clear();
        }
        let end = match plan.scenario {
            Scenario::ClientAbortsResponse => None,
            Scenario::UpstreamAbortsBody => Some(End::Aborted),
            _ => Some(End::Complete),
        };
        let interim = Vec::from_iter(interim.filter(|_| plan.scenario != Scenario::Banned));
        let length = length.map(|length| length.to_string());
        let due = (&interim, status, &marker, &length, end);
        let seen = (&got.interim, got.status, &got.marker, &got.length, got.end);
        ensure!(seen == due, "(1xx, status, marker, length, end) is {seen:?}, not {due:?}");
        check_body(&got.body, got.end, &body).context("the response's body")
    }

    pub fn describe(&self) -> String {
        format!("{:?}, {:?}", self.plan, *self.progress.borrow())
    }
}

/// The body must be a prefix of what was sent, and all of it if it looked complete.
pub fn check_body(got: &[u8], end: Option<End>, sent: &[u8]) -> Result<()> {
    ensure!(
        if end == Some(End::Complete) { got == sent } else { sent.starts_with(got) },
        "{} bytes of {} came, of which the first {} are right, and its end is {end:?}",
        got.len(),
        sent.len(),
        got.iter().zip(sent).take_while(|(got, sent)| got == sent).count(),
    );
    Ok(())
}
