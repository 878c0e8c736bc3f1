//! The verdict's rules for hidden addresses: whom they stop, and whose address is noted.

use std::borrow::Cow;

use jiff::Timestamp;

use super::{BanMatch, Via};
use crate::core::autoblock::{AddressUse, may_autoblock};
use crate::core::hidden_addresses::StandsFor;
use crate::core::place::{Place, Site};
use crate::core::scope::Scope;
use crate::core::snapshot::{ScopeMatch, Snapshot};
use crate::core::visitor::Visitor;

impl Snapshot {
    /// The ban on a name or a label that the visitor's address stands for in this scope.
    pub(super) fn on_hidden_address<'s>(
        &'s self,
        reach: &ScopeMatch<'s, '_>,
        visitor: &Visitor,
        site: &Site,
        now: Timestamp,
    ) -> Option<BanMatch<'s>> {
        // A whole site would catch too many others. There it stops only what a login gets round.
        let is_anonymous_post = visitor.posting && visitor.verified_names().next().is_none();
        let applies =
            site.autoblocks_in(&reach.bans.scope) && (reach.journal.is_some() || is_anonymous_post);
        let autoblock = site
            .autoblock
            .filter(|_| applies && may_autoblock(visitor.address, &self.trusted_proxies));
        let scope = &reach.bans.scope;
        let mut here = self.hidden_addresses.in_scope(visitor.address, scope);
        here.find_map(|hidden| match &hidden.stands_for {
            StandsFor::Visitor(label) => reach.bans.lists.iter().find_map(|list| {
                let ban = list.on_label(label).find(|ban| ban.holds(visitor.posting, now))?;
                Some(BanMatch {
                    scope,
                    source: &list.source,
                    ban: Cow::Borrowed(ban),
                    via: Via::Subject,
                })
            }),
            StandsFor::User(used) => {
                autoblock.filter(|&length| used.holds(length, now))?;
                let ban_match = self.on_account(reach, &used.user, site, visitor.posting, now)?;
                Some(BanMatch { via: Via::Autoblock, ..ban_match })
            }
        })
    }

    /// The scopes over `place` in which a ban by name holds against the verified `user`, if only for posting.
    pub fn scopes_banning(&self, user: &str, place: &Place, now: Timestamp) -> Vec<&Scope> {
        let banning = |reach| Some(self.on_account(reach, user, place.site, true, now)?.scope);
        let mut scopes: Vec<_> = self.over(place).iter().filter_map(banning).collect();
        scopes.sort_unstable();
        scopes.dedup();
        scopes
    }

    /// The autoblocks at the visitor's address for which the visitor is another account, each with that
    /// account's name. The banned user's own browser is none, nor is an account that is itself banned there.
    pub fn counting<'v>(
        &self,
        visitor: &'v Visitor,
        site: &Site,
        now: impl Fn() -> Timestamp,
    ) -> impl Iterator<Item = (i64, &AddressUse, &'v str)> {
        self.hidden_addresses.at(visitor.address).filter_map(move |hidden| {
            let used = hidden.autoblock().filter(|used| used.spared.is_none())?;
            let is_his = visitor.names().any(|name| site.names.bans(&used.user, name));
            let is_here = hidden.scope.site().is_none_or(|name| *name == site.name);
            let user = visitor.verified_names().next().filter(|_| is_here && !is_his)?;
            let ban = self
                .scope(&hidden.scope)
                .and_then(|bans| self.on_name(bans, user, site, true, now()));
            let ban = ban.or_else(|| self.on_name_above_journals(user, site, true, now()));
            ban.is_none().then_some((hidden.id, used, user))
        })
    }

    /// The ban on a verified name, unless its user is exempt from it.
    fn on_account<'s>(
        &self,
        reach: &ScopeMatch<'s, '_>,
        user: &str,
        site: &Site,
        posting: bool,
        now: Timestamp,
    ) -> Option<BanMatch<'s>> {
        let is_exempt = |journal| {
            (site.accounts && self.is_owner(site, user, journal))
                || self.is_moderating(user, site, now)
        };
        self.on_name(reach.bans, user, site, posting, now)
            .filter(|_| !reach.journal.is_some_and(is_exempt))
    }
}
