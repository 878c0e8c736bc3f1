//! Holds a request against the bans: when it comes, and for as long as it is open.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use jiff::Timestamp;
use pingora::http::ResponseHeader;
use tokio::time::Instant;

use super::console;
use crate::config::Site;
use crate::core::verdict::Verdict;
use crate::core::visitor::User;
use crate::gate::Gate;
use crate::gate::ban_details::BanDetails;
use crate::gate::context::RequestContext;
use crate::gate::journals::{Doubt, Search, journals_in_header};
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
    denial(context.judge(state, site, now))
}

/// Takes out the header in which the upstream names a response's journals, and judges the visitor there.
pub fn judge_response(
    gate: &Gate,
    context: &RequestContext,
    site: &Site,
    response: &mut ResponseHeader,
    now: impl Fn() -> Timestamp,
) -> Option<Box<Denial>> {
    let name = site.search.header.as_ref().filter(|&name| response.headers.contains_key(name))?;
    let journals = journals_in_header(&site.rules, &response.headers, name);
    response.remove_header(name);
    if !journals.is_empty() && console::is_on_its_host(context, site) {
        let details = BanDetails::because("no journal is served on the console's host");
        return Some(Denial::new(details, DenialKind::Hidden));
    }
    context.note_journals(&journals);
    let place = site.rules.place_of_all(journals);
    denial(context.judge_at(&gate.live.load(), &place, now()))
}

#[inline]
fn denial(verdict: Verdict) -> Option<Box<Denial>> {
    match verdict {
        Verdict::Block(ban_match) => Some(Denial::new((&ban_match).into(), DenialKind::Request)),
        Verdict::Hide(ban_match) => Some(Denial::new((&ban_match).into(), DenialKind::Hidden)),
        Verdict::Pass | Verdict::ReadOnly => None,
    }
}

/// Returns when a request that passed at `started` no longer would. A stream that is under way
/// costs nothing until the bans change.
///
/// `unsearched` is for a request whose visitor was banned from no journal when it began. It holds
/// whether a form is still on its way to the upstream.
pub async fn until_banned(
    gate: &Gate,
    context: &RequestContext<'_>,
    site: &Site,
    timer: &mut Timer,
    started: Instant,
    mut unsearched: Option<&AtomicBool>,
) -> Box<Denial> {
    timer.until(started + RECHECK).await;
    let mut changes = gate.live.changes();
    loop {
        if let Some(denial) = judge_again(&gate.live.load(), context, site, Timestamp::now()) {
            return denial;
        }
        let is_banned = |_: &mut _| {
            !site.dry_run && context.needs_search(&gate.live.load(), site, Timestamp::now())
        };
        if let Some(has_unread_form) = unsearched.take_if(is_banned)
            && let Some(details) = Box::pin(search_late(gate, context, site, has_unread_form)).await
        {
            return Denial::new(details, DenialKind::Request);
        }
        let _ = Box::pin(changes.changed()).await;
        timer.until(Instant::now() + RECHECK).await;
        changes.mark_unchanged();
    }
}

/// The rest of a form cannot be read without its beginning.
async fn search_late(
    gate: &Gate,
    context: &RequestContext<'_>,
    site: &Site,
    has_unread_form: &AtomicBool,
) -> Option<BanDetails> {
    let mut search = Search::new(gate, context, site);
    if search.concerns_body() && has_unread_form.load(Relaxed) {
        search.doubt(Doubt::BodyUnread);
    }
    search.judge().await
}

/// By the site's settings as they are now.
fn judge_again(
    state: &State,
    context: &RequestContext,
    site: &Site,
    now: Timestamp,
) -> Option<Box<Denial>> {
    let site = state.config.site_for(&context.host).map_or(site, |site| site);
    denial(context.judge_at(state, &context.whole_place(site), now))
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
