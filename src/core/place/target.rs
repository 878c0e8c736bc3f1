//! The ways in which an upstream might read a request's target.
//!
//! Servers differ in when they decode, whether they resolve dot segments, and what separates
//! segments. The gate forwards the target unchanged, so it has to judge every reading.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::template::Template;
use super::text::{as_text, form_decode};
use crate::core::name_rules::Alike;

/// Frameworks serve `/users/alice.json` as alice's page in another format.
const FORMATS: [&str; 10] = ["atom", "csv", "htm", "html", "js", "json", "md", "rss", "txt", "xml"];

pub struct Target<'a> {
    path: &'a str,
    /// The path as sent, when there is only one way to read it.
    pub clean_path: Option<&'a str>,
    /// Otherwise each reading: decoded, with single slashes.
    pub readings: Vec<String>,
    pub query: &'a str,
}

impl<'a> Target<'a> {
    pub fn new(target: &'a str) -> Self {
        let mark = memchr::memchr(b'?', target.as_bytes());
        let (path, query) = mark.map_or((target, ""), |at| (&target[..at], &target[at + 1..]));
        if is_clean(path) {
            return Self { path, clean_path: Some(path), readings: Vec::new(), query };
        }
        let mut readings = Vec::new();
        for path in starts(path) {
            let once = decode(path);
            let twice = decode(&once);
            let mut texts = vec![path, &once, &twice];
            texts.dedup();
            for text in texts {
                read(text, &mut readings);
            }
        }
        Self { path, clean_path: None, readings, query }
    }

    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.clean_path.into_iter().chain(self.readings.iter().map(String::as_str))
    }

    /// With its doubled slashes and dot segments, which may be part of a page's name.
    pub fn decoded_path(&self) -> Cow<'a, str> {
        decode(self.path)
    }
}

/// The segments with which a path must begin. A `*` stands for any text within a segment.
#[derive(Debug)]
pub struct Folders(Vec<Template>);

impl Folders {
    pub fn new(path: &str) -> Self {
        Self(Segments(path).map(Template::glob).collect())
    }

    pub fn first(&self) -> Option<&Template> {
        self.0.first()
    }

    /// Whether some reading of the target begins with them.
    pub fn lead_to(&self, target: &Target) -> bool {
        target.paths().any(|path| self.are_next(&mut Segments(path)))
    }

    /// Consumes as many segments as it has.
    pub fn are_next(&self, segments: &mut Segments) -> bool {
        self.0.iter().all(|folder| {
            let fits = |text| folder.read(text, Alike::default()).is_some();
            segments.next().is_some_and(|segment| with_and_without_format(segment).any(fits))
        })
    }
}

/// The segments of what is left of a path, without the empty ones.
pub struct Segments<'a>(pub &'a str);

impl<'a> Iterator for Segments<'a> {
    type Item = &'a str;

    // Segments are short, so a plain scan beats `split`.
    fn next(&mut self) -> Option<&'a str> {
        let rest = &self.0[self.0.bytes().position(|byte| byte != b'/')?..];
        let segment;
        (segment, self.0) =
            rest.split_at(rest.bytes().position(|byte| byte == b'/').unwrap_or(rest.len()));
        Some(segment)
    }
}

pub fn with_and_without_format(segment: &str) -> impl Iterator<Item = &str> {
    let is_format =
        |at: &usize| FORMATS.iter().any(|known| known.eq_ignore_ascii_case(&segment[at + 1..]));
    let dot = segment.bytes().rposition(|byte| byte == b'.').filter(is_format);
    std::iter::once(segment).chain(dot.map(|at| &segment[..at]))
}

fn is_clean(path: &str) -> bool {
    let is_odd = |before: u8, byte: u8| {
        matches!(byte, b'%' | b'\\' | b';' | b'#') | (before == b'/') & matches!(byte, b'/' | b'.')
    };
    // No early exit, so that the loop is vectorized.
    let pairs = path.bytes().zip(path.as_bytes().get(1..).unwrap_or_default());
    path.starts_with('/') && !pairs.fold(false, |odd, (before, &byte)| odd | is_odd(before, byte))
}

/// A URL parser takes `scheme:` and `//authority` off the front; a router may not.
fn starts(path: &str) -> impl Iterator<Item = &str> {
    let after_scheme =
        path.split_once(':').filter(|(scheme, _)| !scheme.contains('/')).map(|(_, rest)| rest);
    let rest = after_scheme.unwrap_or(path);
    let authority = rest.trim_start_matches(['/', '\\']);
    let has_authority = rest.len() - authority.len() >= 2;
    let after_authority =
        authority.find(['/', '\\']).filter(|_| has_authority).map(|at| &authority[at..]);
    [Some(path), after_scheme, after_authority].into_iter().flatten()
}

fn read(path: &str, readings: &mut Vec<String>) {
    let as_sent: Vec<&str> = path.split('/').collect();
    // Backslashes as separators, and what follows `;`, NUL, `?` or `#` as no part of a segment.
    let loose =
        path.split(['/', '\\']).filter_map(|segment| segment.split([';', '\0', '?', '#']).next());
    let mut splits = vec![as_sent, loose.collect()];
    splits.dedup();
    for segments in splits {
        let merged: Vec<&str> =
            segments.iter().copied().filter(|segment| !segment.is_empty()).collect();
        let mut variants = vec![resolve_dots(&segments), resolve_dots(&merged), merged];
        variants.iter_mut().for_each(|segments| segments.retain(|segment| !segment.is_empty()));
        variants.dedup();
        for segments in variants {
            let reading = decode(&segments.join("/")).into_owned();
            if !readings.contains(&reading) {
                readings.push(reading);
            }
        }
    }
}

fn resolve_dots<'a>(segments: &[&'a str]) -> Vec<&'a str> {
    let mut resolved = Vec::new();
    for &segment in segments {
        let dots = if segment.len() <= "%2e%2e".len() { decode(segment) } else { segment.into() };
        match &*dots {
            "." => {}
            ".." => drop(resolved.pop()),
            _ => resolved.push(segment),
        }
    }
    resolved
}

/// The authority and the target of a link that has lost its scheme.
pub fn split_link(link: &str) -> (&str, &str) {
    link.split_at(link.find(['/', '?']).unwrap_or(link.len()))
}

fn decode(text: &str) -> Cow<'_, str> {
    as_text(percent_decode_str(text).into())
}

/// Decoded keys and values. Some servers take `;` for `&` or end the query at `#`, and others do not,
/// so a pair with either is returned whole and in parts.
pub fn query_pairs(query: &str) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let readings = query.split('&').flat_map(|pair| {
        let parts = pair.split([';', '#']).filter(move |part| part.len() < pair.len());
        parts.chain([pair])
    });
    readings.filter(|pair| !pair.is_empty()).map(|pair| {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        (form_decode(key.as_bytes()), form_decode(value.as_bytes()))
    })
}
