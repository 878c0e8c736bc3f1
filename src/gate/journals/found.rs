//! How a journal was found, for `explain`.

use std::fmt;

use serde::Serialize;

use crate::config::Site;
use crate::core::place::{Journal, Pattern, Target};
use crate::formats::problem::Quoted;
use crate::gate::context::RequestContext;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, utoipa::ToSchema)]
pub struct Found {
    pub journal: String,
    #[serde(flatten)]
    by: FoundBy,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, utoipa::ToSchema)]
#[serde(tag = "by", rename_all = "lowercase")]
pub enum FoundBy {
    Host,
    Path,
    Query,
    Body { field: String },
    Lookup { id: String },
}

impl Found {
    /// The journals of the request's URL, and then those that a search has found.
    pub fn all<'a>(
        context: &'a RequestContext,
        site: &Site,
        searched: Vec<(Journal<'a>, FoundBy)>,
    ) -> Vec<(Journal<'a>, Self)> {
        let (rules, target, mut all) = (&site.rules, Target::new(&context.target), Vec::new());
        for pattern in &rules.journals.patterns {
            pattern.find(&context.host, &target, rules.names.alike, &mut |journal| {
                let by = match pattern {
                    Pattern::Host(_) => FoundBy::Host,
                    Pattern::Path { .. } => FoundBy::Path,
                    Pattern::Query { .. } => FoundBy::Query,
                };
                all.extend(rules.admit(journal).map(|journal| (journal, by)));
            });
        }
        let describe = |(journal, by): (Journal<'a>, _)| {
            let found = Self { journal: rules.names.journal(&journal.name), by };
            (journal, found)
        };
        all.into_iter().chain(searched).map(describe).collect()
    }
}

impl fmt::Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, ", self.journal)?;
        match &self.by {
            FoundBy::Host => f.write_str("by the host"),
            FoundBy::Path => f.write_str("by the path"),
            FoundBy::Query => f.write_str("by the query"),
            FoundBy::Body { field } => write!(f, "by the body's field {}", Quoted(field)),
            FoundBy::Lookup { id } => write!(f, "by a look-up of {}", Quoted(id)),
        }
    }
}
