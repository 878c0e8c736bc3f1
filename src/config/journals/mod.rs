//! `[sites.NAME.journals]`: how requests and responses name a site's journals.

mod lookup;
mod posts;

use http::HeaderName;

pub use self::lookup::{Ids, JournalLookup};
pub(super) use self::posts::period;
pub use self::posts::{PostRoute, RecentPosts};
use super::inputs::Inputs;
use crate::core::name;
use crate::core::place::{Journals, Pattern, Route};
use crate::formats::document::{Table, Value};

/// Hosts and routes that belong to the site. Whoever registered such a name could otherwise ban
/// people from the login page or the style sheets.
const RESERVED: &str = "about account accounts admin api assets auth cdn confirm css edit favicon.ico feed \
    help images img js log-in log-out log_in log_out login logout mail me media new oauth password \
    register robots.txt search settings sign-in sign-out sign-up sign_in sign_out sign_up signin signout \
    signup sitemap.xml static support uploads users well-known .well-known www";

/// The ways to find a journal that the URL's patterns alone do not.
#[derive(Default)]
pub struct JournalSearch {
    /// The query patterns match the fields of a body too.
    pub bodies: bool,
    pub lookups: Vec<JournalLookup>,
    /// Requests that may reach any journal in a way that the gate cannot read.
    pub opaque: Vec<Route>,
    /// The header in which the upstream names the journal of a response.
    pub header: Option<HeaderName>,
    /// The header in which the upstream names the journals where it has just published something.
    pub published_header: Option<HeaderName>,
    /// The operator's own words to owners on what a ban covers.
    pub coverage: Option<String>,
}

impl JournalSearch {
    /// Whether there is more to a request than its URL, for a visitor who is banned from some journal.
    pub fn concerns_requests(&self) -> bool {
        self.bodies || !self.lookups.is_empty() || !self.opaque.is_empty()
    }
}

pub(super) fn read(table: &Table, inputs: &mut Inputs) -> (Journals, JournalSearch) {
    let lookups = table.list("lookup");
    let named_by_upstream = !lookups.is_empty() || table.get("header").is_some();
    let patterns = match named_by_upstream {
        true => table.get("match"),
        false => table.require("match", "[\"/~{journal}\"]"),
    };
    let patterns: Vec<Pattern> =
        patterns.into_iter().flat_map(Value::list).filter_map(Value::parse).collect();
    let bodies = table.get("bodies").filter(|bodies| bodies.flag() == Some(true));
    if let Some(bodies) = bodies
        && lookups.is_empty()
        && !patterns.iter().any(|pattern| matches!(pattern, Pattern::Query { .. }))
    {
        bodies.warn(
            "`bodies` has no effect, since no pattern names a field",
            "add one to `match`, like \"?journal={journal}\"",
        );
    }
    let search = JournalSearch {
        bodies: bodies.is_some(),
        lookups: lookups.into_iter().filter_map(|one| JournalLookup::read(one, inputs)).collect(),
        opaque: table.list("opaque").into_iter().filter_map(Value::parse).collect(),
        header: table.get("header").and_then(header),
        published_header: None,
        coverage: table.text("coverage").map(|text| text.trim().to_owned()),
    };
    let except: Vec<&str> = match table.get("except") {
        Some(names) => names.list().into_iter().filter_map(Value::text).collect(),
        None => RESERVED.split_whitespace().collect(),
    };
    let journals = Journals {
        patterns,
        named_by_upstream,
        except: except.into_iter().map(|reserved| name::fold(reserved).into()).collect(),
        hide_banned: table.flag("hide_banned").unwrap_or(false),
    };
    (journals, search)
}

/// The gate removes it from every response, so it cannot be one that HTTP needs.
fn header(value: Value) -> Option<HeaderName> {
    let name: HeaderName = value.parse()?;
    let is_standard = name.as_str().starts_with("content-")
        || ["connection", "location", "set-cookie", "transfer-encoding", "upgrade"]
            .contains(&name.as_str());
    if is_standard {
        value.error("`header` must be one of the application's own", "write it like \"X-Journal\"");
    }
    Some(name)
}
