//! The keys of queries and forms, as frameworks read them.

use std::borrow::Cow;

/// The key of a pattern.
#[derive(Debug)]
pub struct Key {
    /// From [`normal_key`], with `_` for each `[`.
    flat: String,
    /// It was written with a final `[]`.
    pub is_array: bool,
}

impl Key {
    pub fn new(written: &str) -> Option<Self> {
        let normal = normal_key(written);
        let flat = normal.trim_end_matches('[').replace('[', "_");
        (!flat.is_empty()).then(|| Self { flat, is_array: normal.ends_with('[') })
    }

    /// Whether `given`, from [`normal_key`], is this key or lies within it, as `a[]` and `a[b]` lie in `a`.
    pub fn holds(&self, given: &str) -> bool {
        let (given, flat) = (given.as_bytes(), self.flat.as_bytes());
        // PHP reads a `[` that is never closed as `_`.
        given.len() >= flat.len()
            && given.iter().zip(flat).all(|(a, b)| a == b || (*a, *b) == (b'[', b'_'))
            && given.get(flat.len()).is_none_or(|&next| next == b'[')
    }

    /// As [`holds`](Self::holds), but `post[title]` is another field and no value of `post`, unless the
    /// key was written as an array. `post[$in]` is one, to an application that hands it to MongoDB.
    pub fn has_value(&self, given: &str) -> bool {
        self.holds(given)
            && (self.is_array
                || matches!(given.as_bytes().get(self.flat.len() + 1), None | Some(b'$')))
    }

    /// Whether `given` lies within this key, and is not the key itself.
    pub fn encloses(&self, given: &str) -> bool {
        given.len() > self.flat.len() && self.holds(given)
    }
}

/// One spelling for all the keys that some framework takes for the same: in lower case, with `_` for
/// a dot or a space, and with `[` alone between levels. An array's index leaves only a final `[`.
pub fn normal_key(given: &str) -> Cow<'_, str> {
    let is_plain = |byte| matches!(byte, b'a'..=b'z' | b'_' | b'-');
    if given.bytes().all(is_plain) {
        return given.into();
    }
    // PHP ends a key at a NUL.
    let given = given.split('\0').next().unwrap_or_default();
    let given = given.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let mut normal = String::new();
    for (depth, level) in given.split(['[', ']']).enumerate() {
        let is_index = depth > 0 && level.trim().bytes().all(|byte| byte.is_ascii_digit());
        let is_closing = level.is_empty() && depth % 2 == 0;
        if !normal.is_empty() && !normal.ends_with('[') && !is_closing {
            normal.push('[');
        }
        if !is_index {
            // Go's JSON takes the long s for an s.
            let folded = level.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase);
            normal.extend(folded.map(|c| if matches!(c, '.' | ' ') { '_' } else { c }));
        }
    }
    normal.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_holds_every_spelling_that_a_framework_takes_for_it() {
        for (key, same, others) in [
            ("post_ID", &["POST.id", " post id", "post[id", "post_id\0x", "[post_id]"][..], "post"),
            ("post", &["post[]", "post[0]", "post[a][b]", "poſt"], "posts,post_id,a[post],post2"),
            ("a[b]", &["a[b]", "a.b", "a[0][b]", "a[][b][]"], "a,b,a[c][b],a[bc]"),
            ("ids[]", &["ids[]", "ids[3]", "ids"], "id[]"),
        ] {
            let holds = |given| Key::new(key).unwrap().holds(&normal_key(given));
            assert!(same.iter().copied().all(holds), "{key}");
            assert!(!others.split(',').any(holds), "{key}");
        }
        let encloses = |given| Key::new("a[b]").unwrap().encloses(&normal_key(given));
        assert_eq!(["a[b]", "a[b][]", "a[b][c]"].map(encloses), [false, true, true]);
    }
}
