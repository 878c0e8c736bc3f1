//! Rules for names and scopes that depend on all the sites and the staff together.

use super::Config;
use crate::core::ban::Subject;
use crate::core::ban_list::BanList;
use crate::core::name_rules::{Alike, Case, Names};
use crate::core::place::Site;
use crate::core::scope::Scope;
use crate::formats::problem::Quoted;

impl Config {
    /// `None` for the global scope, and for a site that has left the configuration.
    pub fn rules_of(&self, scope: &Scope) -> Option<&Site> {
        Some(&self.site(scope.site()?)?.rules)
    }

    /// The scope as its site spells it.
    pub fn canonical(&self, scope: &Scope) -> Scope {
        let of_site = self.rules_of(scope).zip(scope.journal());
        of_site
            .and_then(|(site, journal)| site.scope_of(journal).ok())
            .unwrap_or_else(|| scope.clone())
    }

    pub fn spellings(&self, scope: &Scope) -> Vec<Scope> {
        self.rules_of(scope).map_or_else(|| vec![scope.clone()], |site| site.spellings(scope))
    }

    /// Whether bans that are kept under `stored` are those of `scope`.
    pub fn is_scope(&self, stored: &Scope, scope: &Scope) -> bool {
        let names = self.rules_of(scope).map(|site| site.names).unwrap_or_default();
        match stored.journal().zip(scope.journal()) {
            Some((a, b)) => stored.site() == scope.site() && names.is_journal(a, b),
            None => stored == scope,
        }
    }

    /// Whether bans that are kept under `stored` hold in `scope`.
    pub fn covers(&self, stored: &Scope, scope: &Scope) -> bool {
        stored.includes(scope) || self.is_scope(stored, scope)
    }

    /// The people against whom a journal's bans do not hold.
    fn exempt_in(&self, scope: &Scope) -> impl Iterator<Item = &str> {
        let site = self.rules_of(scope).filter(|site| site.accounts && scope.journal().is_some());
        let staff = || self.staff.admins.iter().chain(&self.staff.moderators);
        site.into_iter()
            .flat_map(move |site| site.moderators.iter().chain(staff()))
            .map(|name| &**name)
    }

    /// A warning for a ban that has less effect than it seems to.
    pub fn warning(&self, scope: &Scope, subject: &Subject) -> Option<String> {
        if subject.range().is_some_and(|range| range.is_around_nat64()) {
            return Some(format!(
                "the ban on {subject} blocks nobody; ban the IPv4 address of a visitor who comes through NAT64"
            ));
        }
        let (banned, names) = (subject.name()?, self.rules_of(scope)?.names);
        self.exempt_in(scope).find(|name| names.bans(banned, name)).map(exemption_warning)
    }

    /// The warnings for those of a list's bans that name exempt people, each with its line.
    pub fn exemptions(&self, scope: &Scope, list: &BanList) -> Vec<(u32, String)> {
        let names = self.names_in(scope);
        let named = |name| Some((list.on_user(name, names).next()?.line, exemption_warning(name)));
        self.exempt_in(scope).filter_map(named).collect()
    }

    /// How the bans of a scope tell one name from another: as the strictest of its sites does.
    pub fn names_in(&self, scope: &Scope) -> Names {
        let all = || self.sites_in(scope).map(|site| site.rules.names);
        let case =
            if all().any(|names| names.case == Case::Exact) { Case::Exact } else { Case::Unknown };
        Names {
            case,
            alike: all().map(|names| names.alike).reduce(Alike::both).unwrap_or_default(),
        }
    }

    /// Name rules that treat two names as equal if any site does.
    pub fn loosest_names(&self) -> Names {
        let alike = self.sites.iter().map(|site| site.rules.names.alike);
        Names { case: Case::Unknown, alike: alike.fold(Alike::default(), Alike::either) }
    }

    /// How the names of the people who share the accounts compare: only as all their sites agree.
    pub fn account_names(&self) -> Names {
        let sharing = self.sites.iter().filter(|site| site.rules.accounts);
        let agreed = sharing.map(|site| site.rules.names).reduce(|a, b| Names {
            case: if a.case == b.case { a.case } else { Case::Unknown },
            alike: a.alike.both(b.alike),
        });
        agreed.unwrap_or_default()
    }
}

fn exemption_warning(name: &str) -> String {
    format!("the ban does not hold against {} while they moderate this site", Quoted(name))
}
