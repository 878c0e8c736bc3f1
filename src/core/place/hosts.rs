//! Finds a site by host.

use std::borrow::Cow;
use std::net::Ipv6Addr;

use foldhash::HashMap;

/// A Host header's name, in lower case, without port or final dot. `None` if it is not plainly
/// one host, because the upstream might then see another than the gate does.
pub fn host_name(header: &str) -> Option<Cow<'_, str>> {
    let name = match header.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|b| b.is_ascii_digit()) => name,
        _ => header,
    };
    if let Some(address) = name.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        return Some(format!("[{}]", address.parse::<Ipv6Addr>().ok()?).into());
    }
    let name = name.trim_end_matches('.');
    if name.len() > 253
        || !name.bytes().all(|b| b.is_ascii_alphanumeric() || matches!(b, b'-' | b'.' | b'_'))
    {
        return None;
    }
    let has_capitals = name.bytes().any(|b| b.is_ascii_uppercase());
    Some(if has_capitals { name.to_ascii_lowercase().into() } else { name.into() })
}

/// An exact name wins over `*.domain`, a longer domain over a shorter, and any over `*`.
#[derive(Debug)]
pub struct Hosts<T> {
    exact: HashMap<String, T>,
    /// Keyed by what follows the `*`.
    wildcards: HashMap<String, T>,
}

impl<T> Default for Hosts<T> {
    fn default() -> Self {
        Self { exact: HashMap::default(), wildcards: HashMap::default() }
    }
}

impl<T> Hosts<T> {
    /// `pattern` is a [`host_name`], `*.` and one, or `*`. Returns the pattern's previous value.
    pub fn insert(&mut self, pattern: &str, value: T) -> Option<T> {
        match pattern.strip_prefix('*') {
            Some(suffix) => self.wildcards.insert(suffix.to_owned(), value),
            None => self.exact.insert(pattern.to_owned(), value),
        }
    }

    pub fn find(&self, host: &str) -> Option<&T> {
        self.exact.get(host).or_else(|| {
            let suffixes = host.match_indices('.').map(|(at, _)| &host[at..]);
            suffixes.chain([""]).find_map(|suffix| self.wildcards.get(suffix))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_exact_pattern_wins() {
        let mut hosts = Hosts::default();
        for pattern in ["*", "*.example", "*.diary.example", "diary.example", "[::1]"] {
            hosts.insert(pattern, pattern);
        }
        let find = |header| hosts.find(&host_name(header)?).copied();
        assert_eq!(find("Diary.Example.:80"), Some("diary.example"));
        assert_eq!(find("a.b.diary.example"), Some("*.diary.example"));
        assert_eq!(find("mydiary.example"), Some("*.example"));
        assert_eq!(find("[0::1]:80"), Some("[::1]"));
        assert_eq!(find(""), Some("*"));
        for odd in
            ["a.example,b.example", "a.example:x", "a.example:80:80", "%61.example", "a.example/"]
        {
            assert_eq!(find(odd), None);
        }
    }
}
