//! Where a site serves the console.

use super::session::{host, route};
use crate::core::place::{Site, host_name};
use crate::formats::document::Table;
use crate::session::Sessions;

pub struct Console {
    /// With no final slash.
    pub path: String,
    /// `None` for every host of the site.
    pub host: Option<String>,
    /// The application could take the host for a journal's, and serve its author's pages there.
    pub host_may_be_a_journal: bool,
}

impl Console {
    /// Also reserves the label of the console's host in `rules`, so that it is nobody's journal.
    pub(super) fn read(
        table: &Table,
        rules: &mut Site,
        sessions: Option<&Sessions>,
    ) -> Option<Self> {
        let (given, given_host) = (table.get("console"), table.get("console_host"));
        let (given, path) = (given?, route(given?)?.trim_end_matches('/').to_owned());
        if path.is_empty() || path.starts_with("//") || path.contains('?') {
            given.error("`console` needs a path of its own", "write it like \"/_blocklist\"");
        }
        if !rules.accounts {
            given
                .error("the console needs to know whose accounts these are", "add accounts = true");
        }
        if sessions.is_some_and(|sessions| !sessions.verifies()) {
            given.error(
                "the console needs verified sessions, and anyone can forge this kind",
                "use kind = \"whoami\"",
            );
        }
        let Some(given_host) = given_host else {
            let hint = "add console_host = \"my.diary.example\", a host that serves no journal; \
                        or \"*\" if no page of the site carries its author's scripts";
            given.error("`console_host` is missing", hint);
            return None;
        };
        if given_host.text()? == "*" {
            return Some(Self { path, host: None, host_may_be_a_journal: false });
        }
        let host = host_name(host(given_host)?)?.into_owned();
        let labels: Vec<_> = rules
            .place(&host, "/")
            .journals
            .iter()
            .map(|journal| journal.name.to_string())
            .collect();
        rules.journals.except.extend(labels.iter().cloned());
        Some(Self { path, host: Some(host), host_may_be_a_journal: !labels.is_empty() })
    }

    /// What follows the console's path in a request for it.
    pub fn within<'t>(&self, host: &str, target: &'t str) -> Option<&'t str> {
        let rest = target
            .strip_prefix(&self.path)
            .filter(|_| self.host.as_ref().is_none_or(|own| own == host))?;
        (rest.is_empty() || rest.starts_with(['/', '?'])).then_some(rest)
    }
}
