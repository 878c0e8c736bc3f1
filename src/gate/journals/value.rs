//! Reads journals from what the upstream says: a look-up's field, or a response's header.

use http::{HeaderMap, HeaderName};
use percent_encoding::percent_decode;

use crate::core::place::{Journal, Pattern, Site, as_text, host_name, split_link};

/// What the site's patterns read from `value`, such as `User_talk:Alice` or `/~alice/1`, or else
/// `value` itself.
pub fn names_in(site: &Site, value: &str) -> Vec<String> {
    let link = value.split_once("://").map(|(_, link)| link);
    let (host, target) = link.map_or(("", value), split_link);
    if link.is_some() || value.starts_with('/') {
        let host = host_name(host).unwrap_or_default();
        return site
            .place(&host, target)
            .journals
            .iter()
            .map(|found| found.name.to_string())
            .collect();
    }
    // `/u{journal}` must not make rsula of ursula.
    let is_name = value.chars().all(|c| c.is_alphanumeric() || " _-.@'".contains(c));
    let applies = |pattern: &&Pattern| {
        !pattern.template().is_bare() && (!is_name || matches!(pattern, Pattern::Query { .. }))
    };
    let patterns = site.journals.patterns.iter().filter(applies);
    let mut names: Vec<_> =
        patterns.filter_map(|pattern| pattern.read(value, site.names.alike)).collect();
    if is_name || names.is_empty() {
        names.push(value);
    }
    names.into_iter().map(String::from).collect()
}

/// A line may be one name with a comma or a percent sign in it, or a list, or percent-encoded.
pub fn journals_in_header(
    site: &Site,
    headers: &HeaderMap,
    name: &HeaderName,
) -> Vec<Journal<'static>> {
    let lines = headers.get_all(name).into_iter().map(|line| line.as_bytes());
    let values = lines.flat_map(|line| line.split(|&byte| byte == b',').chain([line]));
    let mut values: Vec<_> = values.map(<[u8]>::trim_ascii).collect();
    values.sort_unstable();
    values.dedup();
    let mut journals = Vec::new();
    for value in values {
        let mut readings = vec![as_text(value.into()), as_text(percent_decode(value).into())];
        readings.dedup();
        let names = readings.iter().flat_map(|value| names_in(site, value));
        journals.extend(names.filter_map(|name| site.admit(Journal::named(name.into()))));
    }
    journals
}
