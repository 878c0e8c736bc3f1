//! Decodes what a request says into text, without losing bytes that are not UTF-8.
//!
//! Applications drop such bytes or read them in an older encoding, so a look-up must pass them on as
//! they came. Each is kept as a character from the end of Unicode's last private plane.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use crate::core::name::is_blank;

/// Plus a byte of 0x80 or more.
const RAW_BYTE: u32 = 0x10ff00;

pub fn as_text(bytes: Cow<'_, [u8]>) -> Cow<'_, str> {
    // Every character that stands for a byte begins with 0xf4, and so do a few others.
    let is_plain = !bytes.contains(&0xf4);
    let bytes = match bytes {
        Cow::Borrowed(bytes) => match str::from_utf8(bytes) {
            Ok(text) if is_plain => return text.into(),
            _ => bytes,
        },
        Cow::Owned(ref bytes) => bytes,
    };
    let raw = |byte: &u8| char::from_u32(RAW_BYTE + u32::from(*byte));
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match raw_byte(c) {
                Some(_) => text.extend(c.to_string().as_bytes().iter().filter_map(raw)),
                None => text.push(c),
            }
        }
        text.extend(chunk.invalid().iter().filter_map(raw));
    }
    text.into()
}

/// The bytes that [`as_text`] was given.
pub fn as_bytes(text: &str) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    for c in text.chars() {
        match raw_byte(c) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    bytes
}

/// A name that is not UTF-8 is read as Windows-1252, the usual fallback for old links.
pub fn as_name(text: Cow<'_, str>) -> Cow<'_, str> {
    if text.is_ascii() || !text.contains(|c| raw_byte(c).is_some()) {
        return text;
    }
    encoding_rs::WINDOWS_1252.decode_without_bom_handling(&as_bytes(&text)).0.into_owned().into()
}

/// Without what frameworks trim from a parameter.
pub fn trim_value(value: &str) -> &str {
    value.trim_matches(|c| c == '\0' || is_blank(c))
}

fn raw_byte(c: char) -> Option<u8> {
    u32::from(c)
        .checked_sub(RAW_BYTE)
        .and_then(|byte| u8::try_from(byte).ok())
        .filter(|byte| !byte.is_ascii())
}

/// One key or value of a query or a URL-encoded form.
pub fn form_decode(bytes: &[u8]) -> Cow<'_, str> {
    if !bytes.contains(&b'+') {
        return as_text(percent_decode(bytes).into());
    }
    let spaced: Vec<u8> =
        bytes.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    as_text(Cow::Owned(percent_decode(&spaced).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_come_back_as_they_were() {
        let pieces: [&[u8]; 6] =
            [b"a", b"\xff", b"\xc3", b"\xa9", "\u{10ffe9}".as_bytes(), b"\xf4"];
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..1000 {
            let bytes: Vec<u8> =
                (0..rng.usize(..6)).flat_map(|_| rng.choice(pieces).unwrap()).copied().collect();
            assert_eq!(as_bytes(&as_text(bytes.as_slice().into())), bytes);
        }
    }
}
