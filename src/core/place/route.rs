//! Patterns without a slot, such as `/api.php?action=import`, which only say whether a request fits.

use std::str::FromStr;

use super::key::Key;
use super::number::number_readings;
use super::target::Folders;
use super::template::Template;
use super::text::trim_value;
use crate::core::name_rules::Alike;

#[derive(Debug)]
pub struct Route {
    pub path: Folders,
    /// Each must be met, by the query or by the body.
    pub conditions: Vec<Condition>,
}

/// One `key=value` of a pattern.
#[derive(Debug)]
pub struct Condition {
    pub key: Key,
    value: Template,
}

/// One value of a query or a body.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Field {
    /// From [`normal_key`](super::normal_key).
    pub key: String,
    /// From [`as_text`](super::as_text).
    pub value: String,
    /// The value was too long to keep, and this is its beginning.
    pub is_cut: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("write a path (/xmlrpc.php), a query (?action=import), or both; * stands for any text")]
pub struct NotARoute;

impl FromStr for Route {
    type Err = NotARoute;

    fn from_str(text: &str) -> Result<Self, NotARoute> {
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        let is_rooted = path.starts_with('/') || (path.is_empty() && !query.is_empty());
        if !is_rooted || text.contains(['{', '}']) {
            return Err(NotARoute);
        }
        let conditions = query.split_terminator('&').map(Condition::new).collect::<Option<_>>();
        Ok(Self { path: Folders::new(path), conditions: conditions.ok_or(NotARoute)? })
    }
}

impl Condition {
    pub fn new(term: &str) -> Option<Self> {
        let (key, value) = term.split_once('=').filter(|_| !term.contains(['{', '}']))?;
        Some(Self { key: Key::new(key)?, value: Template::glob(value) })
    }

    /// A key that is written with `[]` is met only by an array.
    pub fn is_met_by(&self, Field { key, value, is_cut }: &Field, alike: Alike) -> bool {
        let fits = |text: &str| self.value.read(text, alike).is_some();
        let has_key = if self.key.is_array { self.key.encloses(key) } else { self.key.holds(key) };
        has_key
            && (fits(trim_value(value))
                || (*is_cut && self.value.may_fit(trim_value(value), alike))
                || number_readings(value).iter().any(|number| fits(number)))
    }
}
