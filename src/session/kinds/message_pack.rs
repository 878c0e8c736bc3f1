//! MessagePack as ActiveSupport writes it, read into JSON so that `field` works as for any session.
//!
//! Symbols become text, a time its Unix seconds, and a type that holds no name null.

use rmpv::Value as Packed;
use serde_json::Value;

use super::Unreadable;

/// What ActiveSupport puts first: the integer 128.
pub const SIGNATURE: &[u8] = b"\xcc\x80";

/// Ruby's reader stops at 128 levels. rmpv counts two for a level, and up to four for a value.
const DEEPEST: usize = 2 * 128 + 4;

// ActiveSupport's extension types.
const SYMBOL: i8 = 0;
const TIME: i8 = 7;
const TIME_WITH_ZONE: i8 = 8;
const SET: i8 = 12;
const INDIFFERENT_HASH: i8 = 17;
const SAFE_BUFFER: i8 = 18;

/// `bytes` come after the [`SIGNATURE`].
pub fn read(bytes: &[u8]) -> Result<Value, Unreadable> {
    first_value(bytes, DEEPEST)
}

fn first_value(mut bytes: &[u8], depth_left: usize) -> Result<Value, Unreadable> {
    match rmpv::decode::read_value_with_max_depth(&mut bytes, depth_left) {
        Ok(packed) => convert(packed, depth_left),
        Err(rmpv::decode::Error::DepthLimitExceeded) => Err(Unreadable::TooLarge),
        Err(_) => Err(Unreadable::Malformed),
    }
}

fn convert(packed: Packed, depth_left: usize) -> Result<Value, Unreadable> {
    let depth_left = depth_left.saturating_sub(2);
    let inner = |packed| convert(packed, depth_left);
    Ok(match packed {
        Packed::Boolean(flag) => flag.into(),
        Packed::Integer(n) => n.as_i64().map_or_else(|| n.as_u64().into(), Value::from),
        Packed::String(text) => String::from_utf8_lossy(text.as_bytes()).into(),
        Packed::Binary(text) | Packed::Ext(SYMBOL, text) => String::from_utf8_lossy(&text).into(),
        Packed::Array(items) => items.into_iter().map(inner).collect::<Result<_, _>>()?,
        Packed::Map(entries) => {
            let entry = |(key, value)| {
                let key = match inner(key)? {
                    Value::String(text) => text,
                    Value::Number(number) => number.to_string(),
                    _ => String::new(),
                };
                Ok((key, inner(value)?))
            };
            entries.into_iter().map(entry).collect::<Result<_, _>>()?
        }
        Packed::Ext(TIME | TIME_WITH_ZONE | SET | INDIFFERENT_HASH | SAFE_BUFFER, bytes) => {
            first_value(&bytes, depth_left)?
        }
        _ => Value::Null,
    })
}
