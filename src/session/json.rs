//! JSON as applications write it, which a strict parser would refuse.
//!
//! A user can often put text or data of their own into a session, and that must not hide their
//! name. So half a surrogate pair or a byte that is not UTF-8 reads as U+FFFD; `NaN`, `Infinity`
//! and whatever is nested deeper than [`DEEPEST`] as null; and an integer of more than 64 bits as
//! its digits. Of a repeated key the last counts, as in JavaScript, PHP, Python and Ruby.

use serde_json::{Map, Value};

const DEEPEST: usize = 64;

/// `None` if it is not JSON even so.
pub fn read(bytes: &[u8]) -> Option<Value> {
    let text = String::from_utf8_lossy(bytes);
    let mut parser = Parser(text.strip_prefix('\u{feff}').unwrap_or(&text));
    parser.value(0).filter(|_| parser.0.trim_ascii().is_empty())
}

/// The text that is still to be read.
struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn value(&mut self, depth: usize) -> Option<Value> {
        self.0 = self.0.trim_ascii_start();
        match self.0.as_bytes().first()? {
            b'[' | b'{' if depth == DEEPEST => self.skip_nested().map(|()| Value::Null),
            b'[' => {
                let mut items = Vec::new();
                self.each("[", "]", |parser| parser.value(depth + 1).map(|item| items.push(item)))?;
                Some(items.into())
            }
            b'{' => {
                let mut map = Map::new();
                self.each("{", "}", |parser| {
                    let key = parser.string()?;
                    parser.take(":")?;
                    map.insert(key, parser.value(depth + 1)?);
                    Some(())
                })?;
                Some(map.into())
            }
            b'"' => self.string().map(Value::from),
            _ => self.word(),
        }
    }

    fn each(
        &mut self,
        open: &str,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.take(open)?;
        if self.take(close).is_some() {
            return Some(());
        }
        loop {
            item(self)?;
            if self.take(",").is_none() {
                return self.take(close);
            }
        }
    }

    fn skip_nested(&mut self) -> Option<()> {
        let mut open = 0usize;
        loop {
            self.0 = &self.0[self.0.find(['"', '[', '{', ']', '}'])?..];
            if self.0.starts_with('"') {
                self.string()?;
            } else {
                open = if self.0.starts_with(['[', '{']) { open + 1 } else { open - 1 };
                self.0 = &self.0[1..];
            }
            if open == 0 {
                return Some(());
            }
        }
    }

    fn string(&mut self) -> Option<String> {
        self.take("\"")?;
        let mut text = String::new();
        loop {
            let (plain, rest) = self.0.split_at(self.0.find(['"', '\\'])?);
            text.push_str(plain);
            self.0 = rest;
            if self.take("\"").is_some() {
                return Some(text);
            }
            // The two halves of a surrogate pair are two escapes in a row.
            let mut units = Vec::new();
            while self.0.starts_with('\\') {
                units.push(self.escape()?);
            }
            text.push_str(&String::from_utf16_lossy(&units));
        }
    }

    fn escape(&mut self) -> Option<u16> {
        let (unit, length) = match *self.0.as_bytes().get(1)? {
            b'u' => (u16::from_str_radix(self.0.get(2..6)?, 16).ok()?, 6),
            b'b' => (8, 2),
            b't' => (9, 2),
            b'n' => (10, 2),
            b'f' => (12, 2),
            b'r' => (13, 2),
            byte @ (b'"' | b'\\' | b'/') => (byte.into(), 2),
            _ => return None,
        };
        self.0 = &self.0[length..];
        Some(unit)
    }

    fn word(&mut self) -> Option<Value> {
        let ends = |c: char| !c.is_ascii_alphanumeric() && !matches!(c, '+' | '-' | '.');
        let (word, rest) = self.0.split_at(self.0.find(ends).unwrap_or(self.0.len()));
        self.0 = rest;
        let digits = word.strip_prefix('-').unwrap_or(word);
        match word {
            "true" | "false" => Some((word == "true").into()),
            "null" | "NaN" | "Infinity" | "-Infinity" => Some(Value::Null),
            _ if !digits.starts_with(|c: char| c.is_ascii_digit()) => None,
            _ if digits.bytes().all(|b| b.is_ascii_digit()) => {
                let integer = word.parse::<i64>().map(Value::from);
                Some(integer.or(word.parse::<u64>().map(Value::from)).unwrap_or(word.into()))
            }
            _ => word.parse::<f64>().ok().map(Value::from),
        }
    }

    fn take(&mut self, token: &str) -> Option<()> {
        self.0 = self.0.trim_ascii_start().strip_prefix(token)?;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn what_a_strict_parser_refuses_hides_no_other_field() {
        let deep = format!("{}\"]\\\"\"{}", "[{\"a\":".repeat(50_000), "}]".repeat(50_000));
        for odd in [
            &br#""\ud83d""#[..],
            br#""\ude00\ud83d\n""#,
            b"\"\xff\xed\xa0\xbd\x00\n\"",
            b"[NaN, Infinity, -Infinity, 1e999]",
            br#"{"$serde_json::private::RawValue": 1}"#,
            "9".repeat(400).as_bytes(),
            deep.as_bytes(),
        ] {
            let text = [br#"{"user": "first", "odd": "#, odd, br#", "user": "troll"}"#].concat();
            assert_eq!(read(&text).unwrap()["user"], "troll");
        }
        let text = br#"["a\ud83d\ud83d\ude00", 18446744073709551616]"#;
        assert_eq!(read(text), Some(json!(["a\u{fffd}😀", "18446744073709551616"])));
    }

    #[test]
    fn a_page_or_a_cut_text_is_not_json() {
        for text in
            ["", "<html>", "nan", "404 Not Found", "{\"a\":1", "{\"a\":1}x", "[1,]", "\"\\é\""]
        {
            assert_eq!(read(text.as_bytes()), None, "{text}");
        }
        assert_eq!(read("[".repeat(100_000).as_bytes()), None);
    }

    #[test]
    fn whatever_a_strict_parser_reads_is_read_alike() {
        let pieces: Vec<_> =
            r#"[|]|{|}|"|"a":|,|:| |\|\u00e9|\ud83d|\ude00|\n|\"|é|1|-2|.5|true|null|"b""#
                .split('|')
                .collect();
        let (mut rng, mut compared) = (fastrand::Rng::with_seed(12), 0);
        for _ in 0..200_000 {
            let text: String =
                (0..rng.usize(..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let ours = read(text.as_bytes());
            if let Ok(strict) = serde_json::from_str::<Value>(&text) {
                assert_eq!(ours, Some(strict), "{text}");
                compared += 1;
            }
        }
        assert!(compared > 1000);
    }
}
