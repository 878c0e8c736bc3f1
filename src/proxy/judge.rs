//! Holds a request against the bans: when it comes, and for as long as it is open.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::config::Site;
use crate::core::verdict::Verdict;
use crate::core::visitor::User;
use crate::gate::Gate;
use crate::gate::ban_details::BanDetails;
use crate::gate::context::RequestContext;
use crate::gate::live::State;
use crate::transport::Timer;

/// An open request is judged again no more often than this, however many bans are made. Most
/// requests are over before the first time.
const RECHECK: Duration = Duration::from_millis(200);

/// Why the gate does not let a request through.
pub struct Denial {
    pub details: BanDetails,
    pub kind: DenialKind,
}

#[derive(Debug, PartialEq)]
pub enum DenialKind {
    Request,
    /// The response would have logged this user in.
    Login(User),
    /// The visitor is innocent, and the journal is hidden.
    Hidden,
    /// The response had begun when the ban was made.
    Stream,
}

impl Denial {
    pub fn new(details: BanDetails, kind: DenialKind) -> Box<Self> {
        Box::new(Self { details, kind })
    }

    pub fn no_site() -> Box<Self> {
        Self::new(BanDetails::no_site(), DenialKind::Request)
    }
}

pub fn judge(
    state: &State,
    context: &RequestContext,
    site: &Site,
    now: Timestamp,
) -> Option<Box<Denial>> {
    match context.judge(state, site, now) {
        Verdict::Block(ban_match) => Some(Denial::new((&ban_match).into(), DenialKind::Request)),
        Verdict::Hide(ban_match) => Some(Denial::new((&ban_match).into(), DenialKind::Hidden)),
        Verdict::Pass => None,
    }
}

/// Returns when a request that passed at `started` no longer would. A stream that is under way
/// costs nothing until the bans change.
pub async fn until_banned(
    gate: &Gate,
    context: &RequestContext<'_>,
    site: &Site,
    timer: &mut Timer,
    started: Instant,
) -> Box<Denial> {
    timer.until(started + RECHECK).await;
    let mut changes = gate.live.changes();
    loop {
        if let Some(denial) = judge_again(&gate.live.load(), context, site, Timestamp::now()) {
            return denial;
        }
        let _ = Box::pin(changes.changed()).await;
        timer.until(Instant::now() + RECHECK).await;
        changes.mark_unchanged();
    }
}

/// By the site's settings as they are now.
fn judge_again(
    state: &State,
    context: &RequestContext,
    site: &Site,
    now: Timestamp,
) -> Option<Box<Denial>> {
    let site = state.config.site_for(&context.host).map_or(site, |site| site);
    judge(state, context, site, now)
        .filter(|denial| denial.kind == DenialKind::Request && !site.dry_run)
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;
    use crate::gate::testing::{NOW, PLAIN_SESSION, TestGate, request};

    #[tokio::test]
    async fn a_ban_holds_in_its_place_until_its_end() {
        let test = TestGate::new(PLAIN_SESSION);
        test.ban("diary/alice", "troll");
        for (target, hours, expected) in
            [("/~alice", 0, Some(DenialKind::Request)), ("/~alice", 2, None), ("/~bob", 0, None)]
        {
            let context =
                test.context(&request(&format!("GET {target}\nCookie: user=troll"))).await;
            let now = NOW + SignedDuration::from_hours(hours);
            let denial = judge(&test.gate.live.load(), &context, context.site.unwrap(), now);
            assert_eq!(denial.map(|denial| denial.kind), expected, "{target} {hours}");
        }
    }

    #[tokio::test]
    async fn an_open_request_is_ended_by_a_later_ban_but_not_in_a_dry_run() {
        for dry_run in [false, true] {
            let test = TestGate::new(&format!("dry_run = {dry_run}\n{PLAIN_SESSION}"));
            let context = test.context(&request("GET /\nCookie: user=troll")).await;
            let again =
                || judge_again(&test.gate.live.load(), &context, context.site.unwrap(), NOW);
            assert!(again().is_none());
            test.ban("diary", "troll");
            assert_eq!(again().is_some(), !dry_run);
        }
    }
}
