//! `recent_posts` and `posts`: which requests publish something, and for how long they are kept.

use std::time::Duration;

use http::HeaderName;

use crate::core::place::WholeRoute;
use crate::formats::document::{Table, Value};
use crate::formats::quantity::Span;

pub struct RecentPosts {
    pub kept: Duration,
    pub routes: Vec<PostRoute>,
    /// The header in which the upstream names the journals where it has just published something.
    pub header: Option<HeaderName>,
}

pub struct PostRoute {
    pub route: WholeRoute,
    /// The statuses that mean it was published. If empty, any below 400.
    statuses: Vec<u16>,
}

impl RecentPosts {
    pub(in crate::config) fn read(table: &Table) -> Option<Self> {
        let (kept, posts) = (table.get("recent_posts"), table.list("posts"));
        let length = kept.and_then(period);
        match (kept, posts.first()) {
            (Some(kept), None) if length.is_some() => kept.error(
                "`recent_posts` needs `posts`, the requests that publish something",
                "add them, like posts = [\"/~*/comments\"]",
            ),
            (None, Some(posts)) => posts.warn(
                "`posts` has no effect without `recent_posts`",
                "say for how long they are kept, like recent_posts = \"7d\"",
            ),
            _ => {}
        }
        let mut recent = Self { kept: Duration::ZERO, routes: Vec::new(), header: None };
        posts.into_iter().for_each(|entry| _ = recent.add(entry, table.text("header")));
        Some(Self { kept: length?, ..recent })
    }

    /// `journal_header` is the one that names the journal of any response.
    fn add(&mut self, entry: Value, journal_header: Option<&str>) -> Option<()> {
        if !entry.is_table() {
            self.routes.push(PostRoute { route: entry.parse()?, statuses: Vec::new() });
            return Some(());
        }
        let table = entry.table()?;
        if let Some(value) = table.get("header") {
            let name = super::header(value)?;
            let is_taken = journal_header.is_some_and(|other| name == other);
            if self.header.replace(name).is_some() || is_taken {
                value.error("`posts` may have one `header`, which is not the journals' own", "have the application send one like \"X-Published\", only when it has saved something");
            }
            return Some(());
        }
        let statuses =
            table.list("status").into_iter().filter_map(|one| one.number(200..=399)).collect();
        self.routes.push(PostRoute {
            route: table.require("match", "\"?action=submit\"")?.parse()?,
            statuses,
        });
        Some(())
    }
}

impl PostRoute {
    pub fn is_published_by(&self, status: u16) -> bool {
        status < 400 && (self.statuses.is_empty() || self.statuses.contains(&status))
    }
}

/// For how long addresses are kept. Zero turns the feature off.
pub(in crate::config) fn period(value: Value) -> Option<Duration> {
    value.parse().map(|Span(length)| length).filter(|length| !length.is_zero())
}
