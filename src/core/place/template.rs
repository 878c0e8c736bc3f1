//! Text with gaps, such as `User_talk:{journal}/*`.

use crate::core::name_rules::Alike;

/// Fixed text ignores case and the site's alike characters. Each gap takes as little as it can.
#[derive(Debug)]
pub struct Template {
    /// What stands before the first gap.
    start: String,
    /// What follows each gap.
    after_gaps: Vec<String>,
    /// Which gap is the slot.
    slot: Option<usize>,
    /// It has a slot, and its text is ASCII, so that bytes can be compared.
    is_simple: bool,
}

impl Template {
    /// Text whose only gaps are `*`.
    pub fn glob(text: &str) -> Self {
        let mut parts = text.split('*').map(String::from);
        Self {
            start: parts.next().unwrap_or_default(),
            after_gaps: parts.collect(),
            slot: None,
            is_simple: false,
        }
    }

    /// The text on each side of a slot. `None` if a `*` touches the slot, which could then be any part.
    pub fn around(left: &str, right: &str) -> Option<Self> {
        let slot = Some(left.matches('*').count());
        (!left.ends_with('*') && !right.starts_with('*')).then(|| Self {
            slot,
            is_simple: left.is_ascii() && right.is_ascii(),
            ..Self::glob(&format!("{left}*{right}"))
        })
    }

    /// What stands in the slot, if `text` fits. Without a slot, that is empty.
    #[inline]
    pub fn read<'t>(&self, text: &'t str, alike: Alike) -> Option<&'t str> {
        match &self.after_gaps[..] {
            [end] if self.is_simple && alike == Alike::default() => between(text, &self.start, end),
            _ => self.read_loosely(text, alike),
        }
    }

    fn read_loosely<'t>(&self, text: &'t str, alike: Alike) -> Option<&'t str> {
        let (mut rest, mut found) = (strip_start(text, &self.start, alike)?, "");
        for (index, fixed) in self.after_gaps.iter().enumerate() {
            let gap;
            (gap, rest) = match index + 1 == self.after_gaps.len() {
                true => (strip_end(rest, fixed, alike)?, ""),
                false => rest.char_indices().find_map(|(at, _)| {
                    Some((&rest[..at], strip_start(&rest[at..], fixed, alike)?))
                })?,
            };
            if self.slot == Some(index) {
                found = gap;
            }
        }
        rest.is_empty().then_some(found)
    }

    /// Whether some text that begins with `beginning` could fit.
    pub fn may_fit(&self, beginning: &str, alike: Alike) -> bool {
        self.start.chars().zip(beginning.chars()).all(|(a, b)| is_same(a, b, alike))
    }

    pub fn first_byte(&self) -> Option<u8> {
        self.start.bytes().next()
    }

    /// Whether it is a slot and nothing else.
    pub fn is_bare(&self) -> bool {
        self.start.is_empty() && self.after_gaps == [""]
    }
}

fn between<'t>(text: &'t str, start: &str, end: &str) -> Option<&'t str> {
    let (first, rest) = text.split_at_checked(start.len())?;
    let (middle, last) = rest.split_at_checked(rest.len().checked_sub(end.len())?)?;
    (first.eq_ignore_ascii_case(start) && last.eq_ignore_ascii_case(end)).then_some(middle)
}

fn strip_start<'t>(text: &'t str, fixed: &str, alike: Alike) -> Option<&'t str> {
    let mut rest = text.chars();
    let fits = fixed.chars().all(|a| rest.next().is_some_and(|b| is_same(a, b, alike)));
    fits.then_some(rest.as_str())
}

fn strip_end<'t>(text: &'t str, fixed: &str, alike: Alike) -> Option<&'t str> {
    let mut rest = text.chars();
    let fits = fixed.chars().rev().all(|a| rest.next_back().is_some_and(|b| is_same(a, b, alike)));
    fits.then_some(rest.as_str())
}

#[inline]
fn is_same(a: char, b: char, alike: Alike) -> bool {
    match a.is_ascii() {
        true => a.eq_ignore_ascii_case(&b) || (alike.has(a) && alike.has(b)),
        false => a.to_lowercase().eq(b.to_lowercase()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_gap_takes_as_little_as_it_can() {
        for (template, text, expected) in [
            ("User_talk:{}", "user TALK:Ann/1", Some("Ann/1")),
            ("User_talk:{}/*", "User_talk:Ann/1/2", Some("Ann")),
            ("User_talk:{}/*", "User_talk:Ann", None),
            ("*:{}", "Benutzer:Ann:1", Some("Ann:1")),
            ("Участник:{}", "участник:Аня", Some("Аня")),
            ("{}.ics", "a.ics.ICS", Some("a.ics")),
            ("ab{}ba", "aba", None),
            ("User:{}", "My User:Ann", None),
        ] {
            let (left, right) = template.split_once("{}").unwrap();
            let found = Template::around(left, right).unwrap().read(text, " _".parse().unwrap());
            assert_eq!(found, expected, "{template} {text}");
        }
    }
}
