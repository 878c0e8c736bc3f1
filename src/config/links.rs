//! Whose page a link leads to, for a blocklist that holds one in place of a name.

use std::borrow::Cow;

use super::{Config, Site};
use crate::core::place::{Journal, host_name, split_link};
use crate::core::scope::Scope;

impl Config {
    /// The names that the journal patterns of the scope's sites read from `link`, which may lack its
    /// scheme or its host, or be a page's title. A link to any other host gives none: that name is somebody else's here.
    pub fn names_in_link(&self, scope: &Scope, link: &str) -> Vec<String> {
        if let Some(owner) = self.sites_in(scope).find_map(|site| site.rules.owner_of_title(link)) {
            return vec![owner.to_owned()];
        }
        let link = link.split_once("://").map_or(link, |(_, rest)| rest);
        let (host, target) = split_link(link.split('#').next().unwrap_or_default());
        // In `AC/DC`, there is no host.
        let is_host =
            |name: &Cow<str>| name.is_empty() || name.contains(['.', ':']) || name == "localhost";
        let Some(host) = host_name(host).filter(is_host) else { return Vec::new() };
        let is_its_host = |site: &&Site| {
            let mut hosts = [&*host, host.trim_start_matches("www.")].into_iter();
            host.is_empty()
                || hosts.any(|host| {
                    self.site_for(host).is_some_and(|found| found.rules.name == site.rules.name)
                })
        };
        let mut names = Vec::new();
        for site in self.sites_in(scope).filter(is_its_host).map(|site| &site.rules) {
            let mut journals = site.place(&host, target).journals;
            // An owner may paste the link of a page in her own journal.
            journals.retain(|found| {
                !scope.journal().is_some_and(|own| {
                    site.names.is_journal(own, &found.name) || found.is_host_of(own, site.names)
                })
            });
            let is_meant = |found: &&Journal| {
                found.literal.as_ref().is_none_or(|literal| !site.spells(literal))
            };
            let spelled = journals.iter().filter(is_meant).flat_map(Journal::names);
            names.extend(spelled.filter(|name| site.spells(name)).map(String::from));
        }
        names.sort_unstable();
        names.dedup();
        names
    }
}
