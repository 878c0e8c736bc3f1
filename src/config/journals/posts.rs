//! `recent_posts` and `posts`: which requests publish something, and for how long they are kept.

use std::time::Duration;

use http::HeaderName;

use crate::core::place::WholeRoute;
use crate::formats::document::{Table, Value};
use crate::formats::problem::Quoted;
use crate::formats::quantity::Span;

pub struct RecentPosts {
    pub kept: Duration,
    pub routes: Vec<PostRoute>,
}

pub struct PostRoute {
    pub route: WholeRoute,
    /// The statuses that mean it was published. If empty, any below 400.
    statuses: Vec<u16>,
}

impl RecentPosts {
    /// Also returns the `header` entry, which is kept from visitors even where no posts are noted.
    pub(in crate::config) fn read(table: &Table) -> (Option<Self>, Option<HeaderName>) {
        let (kept, posts) = (table.get("recent_posts"), table.list("posts"));
        let length = kept.and_then(period);
        match (kept, posts.first()) {
            (Some(kept), None) if length.is_some() => kept.error(
                "`recent_posts` needs `posts`, the requests that publish something",
                "add them, like posts = [\"/~*/comments\"]",
            ),
            (None, Some(posts)) if !posts.is_table() => posts.warn(
                "`posts` has no effect without `recent_posts`",
                "say for how long they are kept, like recent_posts = \"7d\"",
            ),
            _ => {}
        }
        let mut header = None;
        let routes = posts
            .into_iter()
            .filter_map(|entry| PostRoute::read(entry, &mut header, table.text("header")))
            .collect();
        (length.map(|kept| Self { kept, routes }), header)
    }
}

impl PostRoute {
    /// A `header` entry is no route, and goes in `header`. It must differ from `journal_header`.
    fn read(
        entry: Value,
        header: &mut Option<HeaderName>,
        journal_header: Option<&str>,
    ) -> Option<Self> {
        if !entry.is_table() {
            return Some(Self { route: route(entry)?, statuses: Vec::new() });
        }
        let table = entry.table()?;
        if let Some(value) = table.get("header") {
            let name = super::header(value)?;
            let is_taken = journal_header.is_some_and(|other| name == other);
            if header.replace(name).is_some() || is_taken {
                value.error(
                    "`posts` may have one `header`, which is not the journals' own",
                    "name one like \"X-Published\", which is sent only when something is saved",
                );
            }
            return None;
        }
        let statuses =
            table.list("status").into_iter().filter_map(|one| one.number(200..=399)).collect();
        Some(Self { route: route(table.require("match", "\"?action=submit\"")?)?, statuses })
    }

    pub fn is_published_by(&self, status: u16) -> bool {
        status < 400 && (self.statuses.is_empty() || self.statuses.contains(&status))
    }
}

/// A pattern that matches nothing would leave an owner's list empty, and say nothing.
fn route(value: Value) -> Option<WholeRoute> {
    let text = value.text()?;
    if text != text.trim()
        || text.split('?').next().is_some_and(|path| path.contains("/:") || path.contains("/<"))
    {
        value.warn(
            format!("{} will probably match no request", Quoted(text)),
            "write * for any text, and no space at either end",
        );
    }
    value.parse()
}

/// For how long addresses are kept. `None` for "off".
pub(in crate::config) fn period(value: Value) -> Option<Duration> {
    value.text().filter(|text| *text != "off")?;
    value.parse().map(|Span(length)| length)
}
