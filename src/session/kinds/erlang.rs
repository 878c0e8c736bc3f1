//! Erlang's external term format, read into JSON so that `field` works as for any session.
//!
//! Tuples and lists become arrays, atoms text (`nil` null), and a binary that is not UTF-8 its
//! base64url. What is nested deeper than [`DEEPEST`] is null.
//! No count is trusted: each term takes at least a byte, so memory follows the input.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Map, Value};

use super::Unreadable;

const DEEPEST: usize = 64;

pub fn read(bytes: &[u8]) -> Result<Value, Unreadable> {
    match bytes {
        [131, term @ ..] => Reader(term).term(0),
        _ => Err(Unreadable::Malformed),
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn term(&mut self, depth: usize) -> Result<Value, Unreadable> {
        if depth > DEEPEST {
            return self.skip().map(|()| Value::Null);
        }
        Ok(match self.number(1)? {
            70 => self.take(8).map(|_float| Value::Null)?,
            77 => self
                .number(4)
                .and_then(|length| self.take(length + 1))
                .map(|_bitstring| Value::Null)?,
            97 => self.number(1)?.into(),
            98 => (self.number(4)? as u32 as i32).into(),
            100 => atom(self.sized(2)?.iter().map(|&latin1| char::from(latin1)).collect()),
            115 => atom(self.sized(1)?.iter().map(|&latin1| char::from(latin1)).collect()),
            118 => atom(String::from_utf8_lossy(self.sized(2)?).into()),
            119 => atom(String::from_utf8_lossy(self.sized(1)?).into()),
            104 => self.elements(1, depth)?,
            105 => self.elements(4, depth)?,
            106 => Value::Array(Vec::new()),
            107 => self.sized(2)?.iter().copied().collect(),
            108 => {
                self.elements(4, depth).and_then(|list| self.term(depth + 1).map(|_tail| list))?
            }
            109 => {
                let bytes = self.sized(4)?;
                str::from_utf8(bytes)
                    .map_or_else(|_| BASE64_URL_SAFE_NO_PAD.encode(bytes).into(), Value::from)
            }
            110 => self.big_integer(1)?,
            111 => self.big_integer(4)?,
            116 => self.map(depth)?,
            _ => return Err(Unreadable::Malformed),
        })
    }

    /// Passes over one term without recursion, however deep it is.
    fn skip(&mut self) -> Result<(), Unreadable> {
        let mut left = 1;
        while left > 0 {
            left -= 1;
            left += match self.0.first() {
                Some(104) => self.take(1).and_then(|_| self.number(1))?,
                Some(105) => self.take(1).and_then(|_| self.number(4))?,
                Some(108) => self.take(1).and_then(|_| self.number(4))? + 1,
                Some(116) => self.take(1).and_then(|_| self.number(4))? * 2,
                _ => self.term(0).map(|_| 0)?,
            };
        }
        Ok(())
    }

    fn elements(&mut self, count_size: usize, depth: usize) -> Result<Value, Unreadable> {
        (0..self.number(count_size)?).map(|_| self.term(depth + 1)).collect()
    }

    fn map(&mut self, depth: usize) -> Result<Value, Unreadable> {
        let mut map = Map::new();
        for _ in 0..self.number(4)? {
            // A binary key wins over an atom of the same text: Plug's own keys are binaries.
            let is_binary = self.0.first() == Some(&109);
            if let (Value::String(key), value) = (self.term(depth + 1)?, self.term(depth + 1)?)
                && (is_binary || !map.contains_key(&key))
            {
                map.insert(key, value);
            }
        }
        Ok(map.into())
    }

    fn big_integer(&mut self, count_size: usize) -> Result<Value, Unreadable> {
        let (length, negative) = (self.number(count_size)?, self.number(1)? != 0);
        let size = self
            .take(length)?
            .iter()
            .rev()
            .try_fold(0u128, |n, &byte| Some(n.checked_mul(256)? | u128::from(byte)));
        Ok(size.map(|size| format!("{}{size}", if negative { "-" } else { "" })).into())
    }

    fn sized(&mut self, count_size: usize) -> Result<&'a [u8], Unreadable> {
        self.number(count_size).and_then(|length| self.take(length))
    }

    fn number(&mut self, size: usize) -> Result<u64, Unreadable> {
        Ok(self.take(size as u64)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn take(&mut self, count: u64) -> Result<&'a [u8], Unreadable> {
        usize::try_from(count)
            .ok()
            .and_then(|count| self.0.split_off(..count))
            .ok_or(Unreadable::Malformed)
    }
}

fn atom(name: String) -> Value {
    match name.as_str() {
        "nil" => Value::Null,
        "true" | "false" => (name == "true").into(),
        _ => name.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size(value: &Value) -> usize {
        1 + match value {
            Value::Array(items) => items.iter().map(size).sum(),
            Value::Object(map) => map.values().map(size).sum(),
            _ => 0,
        }
    }

    #[test]
    fn no_input_panics_or_yields_more_than_it_holds() {
        let likely = [
            0, 0, 0, 0, 0, 0, 1, 1, 2, 255, 70, 77, 97, 98, 100, 104, 105, 106, 107, 108, 109, 110,
            111, 115, 116, 119,
        ];
        let (mut rng, mut read_whole) = (fastrand::Rng::with_seed(7), 0);
        for _ in 0..50_000 {
            let bytes: Vec<u8> = [131]
                .into_iter()
                .chain((0..rng.usize(..40)).map(|_| likely[rng.usize(..likely.len())]))
                .collect();
            if let Ok(value) = read(&bytes) {
                assert!(size(&value) <= bytes.len());
                read_whole += 1;
            }
        }
        assert!(read_whole > 1000);
    }

    #[test]
    fn counts_and_nesting_are_not_trusted() {
        assert_eq!(read(&[131, 108, 255, 255, 255, 255, 106]), Err(Unreadable::Malformed));
        let deep = [&[131, 104, 2][..], &[104, 1].repeat(8000)].concat();
        assert_eq!(read(&deep), Err(Unreadable::Malformed));
        let ends = [108, 0, 0, 0, 1, 116, 0, 0, 0, 1, 97, 1, 97, 2, 106, 97, 42];
        assert_eq!(read(&[&deep[..], &ends].concat()).unwrap()[1], 42);
    }
}
