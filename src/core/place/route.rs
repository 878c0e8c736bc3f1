//! Patterns without a slot, such as `/api.php?action=import`, which only say whether a request fits.

use std::str::FromStr;

use super::key::Key;
use super::number::number_readings;
use super::target::{Folders, Target};
use super::template::Template;
use super::text::trim_value;
use crate::core::name_rules::Alike;

#[derive(Debug)]
pub struct Route {
    pub path: Folders,
    /// Each must be met, by the query or by the body.
    pub conditions: Vec<Condition>,
}

/// The same, for a whole path, in which `*` is any text.
#[derive(Debug)]
pub struct WholeRoute {
    /// The path, and that with anything after it if it names a script. Neither has slashes at its ends.
    paths: Vec<Template>,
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

impl FromStr for WholeRoute {
    type Err = NotARoute;

    fn from_str(text: &str) -> Result<Self, NotARoute> {
        let Route { conditions, .. } = text.parse()?;
        let path = text.split('?').next().filter(|path| !path.is_empty()).unwrap_or("*");
        let path = path.trim_matches('/');
        let is_script = path.rsplit('/').next().is_some_and(|last| last.contains('.'));
        let with_path_info = is_script.then(|| Template::glob(&format!("{path}/*")));
        let paths = [Template::glob(path)].into_iter().chain(with_path_info).collect();
        Ok(Self { paths, conditions })
    }
}

impl WholeRoute {
    /// Frameworks ignore a final slash, and take any extension for a format.
    pub fn has_path(&self, target: &Target) -> bool {
        let fits =
            |path: &str| self.paths.iter().any(|own| own.read(path, Alike::default()).is_some());
        target.paths().map(|path| path.trim_matches('/')).any(|path| {
            let stem = path.rsplit_once('.').filter(|(_, format)| !format.contains('/'));
            fits(path) || stem.is_some_and(|(stem, _)| fits(stem))
        })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_route_matches_every_spelling_of_its_path_and_no_longer_one() {
        for (pattern, target, expected) in [
            ("/~*/comments", "/~alice/comments?a=b", true),
            ("/~*/comments", "/~alice/2026/7/Comments/", true),
            ("/~*/comments", "//%7Ealice/x/../%63omments;v=1", true),
            ("/~*/comments", "/~alice/comments.turbo_stream", true),
            ("/~*/comments", "/~alice/comments/preview", false),
            ("/~*/comments", "/~alice/comments2", false),
            ("/api.php?action=edit", "/api.php/any/thing", true),
            ("/api.php?action=edit", "/x/api.php", false),
            ("?action=edit", "/any/thing", true),
            ("/", "/?a=b", true),
            ("/", "/a", false),
        ] {
            let route: WholeRoute = pattern.parse().unwrap();
            assert_eq!(route.has_path(&Target::new(target)), expected, "{pattern} {target}");
        }
    }
}
