//! Patterns such as `/~{journal}` and `?post={id}`, which say where a request names a journal or an id.

use std::borrow::Cow;
use std::str::FromStr;

use super::Journal;
use super::hosts::host_name;
use super::key::{Key, normal_key};
use super::number::number_readings;
use super::route::Condition;
use super::target::{Folders, Segments, Target, query_pairs, with_and_without_format};
use super::template::Template;
use super::text::trim_value;
use crate::core::name_rules::Alike;

#[derive(Debug)]
pub enum Pattern {
    Host(Template),
    Path {
        before: Folders,
        segment: Template,
        /// `None` where the slot takes the rest of the path.
        after: Option<Folders>,
    },
    Query {
        path: Folders,
        key: Key,
        value: Template,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum NotAPattern {
    #[error(
        "write {{journal}} once, in a host ({{journal}}.diary.example), a path (/~{{journal}}) \
         or one key of a query (?title=User:{{journal}}/*); a * cannot touch it"
    )]
    Journal,
    #[error(
        "write {{id}} once, in a path (/posts/{{id}}) or a query (?post={{id}}); \
         a final {{id...}} takes the rest of a path"
    )]
    Id,
}

impl FromStr for Pattern {
    type Err = NotAPattern;

    fn from_str(text: &str) -> Result<Self, NotAPattern> {
        let sides = text.split_once("{journal}");
        sides.and_then(|(left, right)| Self::around(left, right)).ok_or(NotAPattern::Journal)
    }
}

impl Pattern {
    /// A look-up's pattern, whose slot is `{id}`, and the conditions that its other keys set.
    pub fn of_id(text: &str) -> Result<(Self, Vec<Condition>), NotAPattern> {
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        let (slots, others): (Vec<_>, Vec<_>) =
            query.split_terminator('&').partition(|term| term.contains("{id}"));
        let text = slots.iter().fold(path.to_owned(), |text, term| format!("{text}?{term}"));
        let pattern = match text.strip_suffix("{id...}").and_then(|left| Self::around(left, "")) {
            Some(Self::Path { before, segment, .. }) => {
                Some(Self::Path { before, segment, after: None })
            }
            _ => text.split_once("{id}").and_then(|(left, right)| Self::around(left, right)),
        };
        pattern.zip(others.into_iter().map(Condition::new).collect()).ok_or(NotAPattern::Id)
    }

    fn around(left: &str, right: &str) -> Option<Self> {
        if [left, right].iter().any(|part| part.contains(['{', '}', '&'])) || right.contains('?') {
            return None;
        }
        if let Some((path, query)) = left.split_once('?') {
            let (key, prefix) = query.split_once('=')?;
            let (key, value) = (Key::new(key)?, Template::around(prefix, right)?);
            let is_path = path.is_empty() || path.starts_with('/');
            return is_path.then(|| Self::Query { path: Folders::new(path), key, value });
        }
        if let Some((before, prefix)) = left.rsplit_once('/').filter(|_| left.starts_with('/')) {
            let (suffix, after) = right.split_once('/').unwrap_or((right, ""));
            // Whatever follows the pattern's last segment fits anyway.
            let after = after.strip_suffix("/*").unwrap_or(if after == "*" { "" } else { after });
            let (before, after) = (Folders::new(before), Some(Folders::new(after)));
            return Some(Self::Path { before, segment: Template::around(prefix, suffix)?, after });
        }
        let suffix = host_name(left).and(host_name(right)).filter(|suffix| !suffix.is_empty())?;
        Template::around(left, &suffix).map(Self::Host)
    }

    /// Calls `found` with each text that could stand in the slot.
    pub fn find<'a>(
        &self,
        host: &'a str,
        target: &Target<'a>,
        alike: Alike,
        found: &mut impl FnMut(Journal<'a>),
    ) {
        match self {
            Self::Host(template) => {
                let Some(name) = template.read(host, Alike::default()) else { return };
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
            Self::Path { after: None, .. } => {
                let unmerged = target.decoded_path();
                for path in target.paths().chain([&*unmerged]) {
                    let name = self.in_path(path, alike);
                    name.into_iter().for_each(|name| found(Journal::named(name.to_owned().into())));
                }
            }
            Self::Path { .. } => {
                // In a path, `7up` is far more often a name than a way to write 7.
                let mut found = |journal: Journal<'a>| {
                    if journal.name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+') {
                        self.find_numbers(&journal.name, found);
                    }
                    found(journal);
                };
                if let Some(name) = target.clean_path.and_then(|path| self.in_path(path, alike)) {
                    in_segment(name, Cow::Borrowed).for_each(&mut found);
                }
                for name in target.readings.iter().filter_map(|path| self.in_path(path, alike)) {
                    in_segment(name, |name| name.to_owned().into()).for_each(&mut found);
                }
            }
            Self::Query { .. } if target.query.is_empty() => {}
            Self::Query { .. } => {
                let Some(key) = self.key_at(target) else { return };
                for (given, value) in query_pairs(target.query) {
                    if key.holds(&normal_key(&given)) {
                        self.find_in_value(&value, alike, found);
                    }
                }
            }
        }
    }

    /// The key that this pattern reads, in the query or the body of a request for `target`.
    pub fn key_at(&self, target: &Target) -> Option<&Key> {
        let Self::Query { path, key, .. } = self else { return None };
        path.lead_to(target).then_some(key)
    }

    /// The text around the slot.
    pub fn template(&self) -> &Template {
        let (Self::Host(template)
        | Self::Path { segment: template, .. }
        | Self::Query { value: template, .. }) = self;
        template
    }

    /// What stands in the slot, in one value of the pattern's key.
    pub fn read<'v>(&self, value: &'v str, alike: Alike) -> Option<&'v str> {
        let template = self.template();
        template.read(value, alike).or_else(|| template.read(trim_value(value), alike))
    }

    /// As [`find`](Self::find), in one value of the pattern's key.
    pub fn find_in_value<'a>(
        &self,
        value: &str,
        alike: Alike,
        found: &mut impl FnMut(Journal<'a>),
    ) {
        let Some(name) = self.read(trim_value(value), alike).map(trim_value) else { return };
        self.find_numbers(name, found);
        found(Journal::named(name.to_owned().into()));
    }

    /// An application can take a value for a number only where no text stands around it.
    fn find_numbers<'a>(&self, name: &str, found: &mut impl FnMut(Journal<'a>)) {
        for number in number_readings(name).into_iter().filter(|_| self.template().is_bare()) {
            found(Journal {
                literal: Some(name.to_owned().into()),
                ..Journal::named(number.into())
            });
        }
    }

    fn in_path<'p>(&self, path: &'p str, alike: Alike) -> Option<&'p str> {
        let Self::Path { before, segment, after } = self else { return None };
        // Most paths differ in their first letter.
        let first = before.first().unwrap_or(segment).first_byte();
        let given = path.bytes().find(|&byte| byte != b'/').filter(u8::is_ascii_alphanumeric);
        if first.zip(given).is_some_and(|(a, b)| !a.eq_ignore_ascii_case(&b)) {
            return None;
        }
        let mut segments = Segments(path);
        if !before.are_next(&mut segments) {
            return None;
        }
        let Some(after) = after else {
            return segment.read(segments.0.strip_prefix('/').unwrap_or(segments.0), alike);
        };
        segment.read(segments.next()?, alike).filter(|_| after.are_next(&mut segments))
    }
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
