//! `[[sites.NAME.journals.lookup]]`: a route that says whose journal an id belongs to.

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::config::inputs::Inputs;
use crate::config::session::route;
use crate::core::place::{Condition, Pattern, Template};
use crate::formats::document::{Table, Value};
use crate::formats::problem::Quoted;
use crate::formats::quantity::Span;
use crate::formats::selector::Selector;
use crate::system::counters::Count;
use crate::system::log::Throttle;

pub struct JournalLookup {
    pub patterns: Vec<(Pattern, Vec<Condition>)>,
    pub ids: Ids,
    /// Characters between the ids of a list.
    pub separators: String,
    /// With `{id}` in it.
    pub path: String,
    pub headers: HeaderMap,
    pub fields: Vec<Selector>,
    /// A field counts only where each of these keys beside it has one of these values.
    pub siblings: Vec<(String, Vec<String>)>,
    /// How to read the journal from a field. If empty, as the site's patterns do.
    pub values: Vec<Template>,
    /// A response that has this field is a failure.
    pub error: Option<Selector>,
    pub cache: Duration,
    pub warnings: Throttle,
    /// How many responses have had one of `fields`, and how many have not.
    pub hits: Count,
    pub misses: Count,
}

/// Which readings of an id are looked up.
#[derive(Clone, Copy, PartialEq)]
pub enum Ids {
    /// The text, and each number that could be read in it.
    Any,
    Numbers,
    Text,
}

impl JournalLookup {
    pub(super) fn read(entry: Value, inputs: &mut Inputs) -> Option<Self> {
        let table = entry.table()?;
        let required = |key, example| {
            let given = table.require(key, example);
            if let Some(empty) = given.filter(|given| given.list().is_empty()) {
                empty.error(format!("`{key}` is empty"), format!("write {key} = {example}"));
            }
            given.into_iter().flat_map(Value::list)
        };
        let choices = [("any", Ids::Any), ("numbers", Ids::Numbers), ("text", Ids::Text)];
        let cache = table.get("cache").and_then(|time| match time.raw.as_str() {
            Some("0s") => Some(Span(Duration::ZERO)),
            _ => time.parse(),
        });
        Some(Self {
            patterns: required("match", "[\"/posts/{id}\"]").filter_map(pattern).collect(),
            ids: table.get("ids").and_then(|ids| ids.choice(&choices)).unwrap_or(Ids::Any),
            separators: table.text("separators").unwrap_or_default().into(),
            headers: table
                .table("headers")
                .map(|given| headers(&given, inputs))
                .unwrap_or_default(),
            fields: required("field", "\"/author/name\"")
                .filter_map(Value::text)
                .map(Selector::new)
                .collect(),
            siblings: table.table("where").iter().flat_map(Table::entries).map(sibling).collect(),
            values: table.list("value").into_iter().filter_map(template).collect(),
            error: table.text("error").map(Selector::new),
            cache: cache.map_or(Duration::from_secs(60), |Span(time)| time),
            warnings: Throttle::new(),
            hits: Count::default(),
            misses: Count::default(),
            path: path(table.require("path", "\"/api/posts/{id}\"")?)?,
        })
    }
}

fn pattern(value: Value) -> Option<(Pattern, Vec<Condition>)> {
    let text = value.text()?;
    let complain = |hint| value.error(format!("`match` cannot be {}", Quoted(text)), hint);
    Pattern::of_id(text).map_err(complain).ok()
}

fn path(value: Value) -> Option<String> {
    let path = route(value)?;
    if !path.contains("{id}") {
        value.error("`path` has no place for the id", "write it like \"/api/posts/{id}\"");
    }
    Some(path)
}

fn template(value: Value) -> Option<Template> {
    let text = value.text()?;
    let sides = text.split_once("{journal}").filter(|(_, right)| !right.contains("{journal}"));
    let template = sides.and_then(|(left, right)| Template::around(left, right));
    if template.is_none() {
        value.error(
            format!("`value` cannot be {}", Quoted(text)),
            "write {journal} once, like \"User:{journal}/*\"; a * cannot touch it",
        );
    }
    template
}

fn sibling(entry: Value) -> (String, Vec<String>) {
    let text = |value: Value| match (value.integer(), value.raw.as_bool()) {
        (Some(number), _) => Some(number.to_string()),
        (_, Some(flag)) => Some(flag.to_string()),
        _ => value.text().map(String::from),
    };
    (entry.key.into(), entry.list().into_iter().filter_map(text).collect())
}

fn headers(table: &Table, inputs: &mut Inputs) -> HeaderMap {
    let header = |entry: Value| {
        let name = entry.key.parse::<HeaderName>().ok();
        let name = name.filter(|name| {
            !["content-length", "transfer-encoding", "upgrade"].contains(&name.as_str())
        });
        let header = name.zip(HeaderValue::from_bytes(&inputs.secret(entry)?).ok());
        if header.is_none() {
            entry.error(
                format!("a look-up cannot send this {} header", Quoted(entry.key)),
                "write one line, like headers = { Authorization = { env = \"API_TOKEN\" } }",
            );
        }
        header
    };
    table.entries().into_iter().filter_map(header).collect()
}
