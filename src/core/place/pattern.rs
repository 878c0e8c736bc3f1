//! Patterns such as `/~{journal}`, which say where a site's URLs name a journal.

use std::borrow::Cow;
use std::str::FromStr;

use super::Journal;
use super::hosts::host_name;
use super::target::{Target, query_pairs};

const SLOT: &str = "{journal}";

/// Frameworks serve `/users/alice.json` as alice's page in another format.
const FORMATS: [&str; 10] = ["atom", "csv", "htm", "html", "js", "json", "md", "rss", "txt", "xml"];

#[derive(Debug)]
pub enum Pattern {
    Host { prefix: String, suffix: String },
    Path { before: Vec<String>, prefix: String, suffix: String, after: Vec<String> },
    Query { path: Vec<String>, key: String },
}

#[derive(Debug, thiserror::Error)]
#[error(
    "write {{journal}} once, in a host ({{journal}}.diary.example), a path (/~{{journal}}) \
     or a query (?journal={{journal}})"
)]
pub struct NotAPattern;

impl FromStr for Pattern {
    type Err = NotAPattern;

    fn from_str(text: &str) -> Result<Self, NotAPattern> {
        let (left, right) = text.split_once(SLOT).ok_or(NotAPattern)?;
        let segments = |path: &str| segments(path).map(Into::into).collect();
        if [left, right].iter().any(|part| part.contains(['{', '}', '*', '&']))
            || right.contains('?')
        {
            return Err(NotAPattern);
        }
        if let Some((path, key)) = left.split_once('?') {
            let key = key.strip_suffix('=').filter(|key| !key.is_empty() && right.is_empty());
            let key =
                key.filter(|_| path.is_empty() || path.starts_with('/')).ok_or(NotAPattern)?;
            return Ok(Self::Query { path: segments(path), key: key.into() });
        }
        if let Some((before, prefix)) = left.rsplit_once('/').filter(|_| left.starts_with('/')) {
            let (suffix, after) = right.split_once('/').unwrap_or((right, ""));
            let (before, after) = (segments(before), segments(after));
            return Ok(Self::Path { before, prefix: prefix.into(), suffix: suffix.into(), after });
        }
        match (host_name(left), host_name(right)) {
            (Some(_), Some(suffix)) if !suffix.is_empty() => {
                Ok(Self::Host { prefix: left.to_ascii_lowercase(), suffix: suffix.into() })
            }
            _ => Err(NotAPattern),
        }
    }
}

impl Pattern {
    /// Calls `found` with each journal.
    pub(super) fn find<'a>(
        &self,
        host: &'a str,
        target: &Target<'a>,
        found: &mut impl FnMut(Journal<'a>),
    ) {
        match self {
            Self::Host { prefix, suffix } => {
                let Some(name) = between(host, prefix, suffix) else { return };
                // `www.alice` may mean either label, or a name with a dot in it.
                let labels = name.contains('.').then(|| name.split('.')).into_iter().flatten();
                for label in labels.chain([name]) {
                    let unicode =
                        label.strip_prefix("xn--").and_then(idna::punycode::decode_to_string);
                    let literal = (label != name).then(|| name.into());
                    found(Journal {
                        literal,
                        in_host: true,
                        ..Journal::named(unicode.map_or(label.into(), Cow::Owned))
                    });
                }
            }
            Self::Path { .. } => {
                if let Some(name) = target.clean_path.and_then(|path| self.in_path(path)) {
                    in_segment(name, Cow::Borrowed).for_each(&mut *found);
                }
                for name in target.readings.iter().filter_map(|path| self.in_path(path)) {
                    in_segment(name, |name| name.to_owned().into()).for_each(&mut *found);
                }
            }
            Self::Query { path, key } => {
                if target.query.is_empty()
                    || !target.paths().any(|p| follows(&mut segments(p), path))
                {
                    return;
                }
                for (_, value) in query_pairs(target.query).filter(|(given, _)| is_key(given, key))
                {
                    found(Journal::named(value));
                }
            }
        }
    }

    fn in_path<'p>(&self, path: &'p str) -> Option<&'p str> {
        let Self::Path { before, prefix, suffix, after } = self else { return None };
        // Most paths differ in their first letter.
        let first = before.first().unwrap_or(prefix).bytes().next();
        if first
            .zip(path.bytes().find(|&byte| byte != b'/'))
            .is_some_and(|(a, b)| !a.eq_ignore_ascii_case(&b))
        {
            return None;
        }
        let mut segments = segments(path);
        let segment = follows(&mut segments, before).then(|| segments.next())??;
        between(segment, prefix, suffix).filter(|_| follows(&mut segments, after))
    }
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    let mut rest = path;
    // Segments are short, so a plain scan beats `split`.
    std::iter::from_fn(move || {
        let from = rest.bytes().position(|byte| byte != b'/')?;
        let to = rest
            .bytes()
            .skip(from)
            .position(|byte| byte == b'/')
            .map_or(rest.len(), |length| from + length);
        let segment = &rest[from..to];
        rest = &rest[to..];
        Some(segment)
    })
}

fn follows<'a>(segments: &mut impl Iterator<Item = &'a str>, expected: &[String]) -> bool {
    let is = |segment, expected| {
        with_and_without_format(segment).any(|s| s.eq_ignore_ascii_case(expected))
    };
    expected.iter().all(|expected| segments.next().is_some_and(|segment| is(segment, expected)))
}

fn in_segment<'s, 'a>(
    segment: &'s str,
    keep: impl Fn(&'s str) -> Cow<'a, str>,
) -> impl Iterator<Item = Journal<'a>> {
    with_and_without_format(segment).map(move |name| Journal {
        literal: (name.len() < segment.len()).then(|| keep(segment)),
        ..Journal::named(keep(name))
    })
}

fn with_and_without_format(segment: &str) -> impl Iterator<Item = &str> {
    let is_format =
        |at: &usize| FORMATS.iter().any(|known| known.eq_ignore_ascii_case(&segment[at + 1..]));
    let dot = segment.bytes().rposition(|byte| byte == b'.').filter(is_format);
    std::iter::once(segment).chain(dot.map(|at| &segment[..at]))
}

fn between<'a>(text: &'a str, prefix: &str, suffix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    let (middle, end) = rest.split_at_checked(rest.len().checked_sub(suffix.len())?)?;
    (start.eq_ignore_ascii_case(prefix) && end.eq_ignore_ascii_case(suffix)).then_some(middle)
}

/// Whether a query key matches. PHP and Rails read `key[]` as `key`, and PHP reads a dot or a space as `_`.
fn is_key(given: &str, key: &str) -> bool {
    let given = given.trim_start();
    let given =
        given.split_once('[').filter(|_| !key.contains('[')).map_or(given, |(name, _)| name);
    let same =
        |(a, b): (u8, u8)| a.eq_ignore_ascii_case(&b) || (b == b'_' && matches!(a, b'.' | b' '));
    given.len() == key.len() && given.bytes().zip(key.bytes()).all(same)
}
