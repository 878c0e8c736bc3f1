//! Unpacks a file that is compressed with gzip, within a limit.

use std::borrow::Cow;
use std::io::{self, ErrorKind, Read, Write};

use flate2::bufread::GzDecoder;

const SIGNATURE: &[u8] = b"\x1f\x8b";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum GzipError {
    #[error("the gzip data is cut short")]
    CutShort,
    #[error("the gzip data is damaged")]
    Damaged,
    #[error("the gzip data is followed by something else")]
    TrailingData,
    #[error("it unpacks to more than the limit of {0} bytes")]
    TooLarge(u64),
}

impl GzipError {
    pub fn hint(&self) -> &'static str {
        match self {
            Self::CutShort | Self::Damaged => "download or compress it again",
            Self::TrailingData => "unpack the file before you add to it",
            Self::TooLarge(_) => "split it into smaller files",
        }
    }
}

/// Returns what `bytes` unpack to, or `bytes` themselves if they are not gzip.
pub fn unpack(bytes: &[u8], limit: u64) -> Result<Cow<'_, [u8]>, GzipError> {
    if !bytes.starts_with(SIGNATURE) {
        return Ok(bytes.into());
    }
    // Measure first, so that a file which is refused takes no memory, and a good one no more than
    // its size.
    let size = unpack_into(bytes, limit, &mut io::sink())?;
    let mut unpacked = Vec::with_capacity(size as usize);
    unpack_into(bytes, limit, &mut unpacked)?;
    Ok(unpacked.into())
}

/// Writes every member, and returns their total size.
fn unpack_into(mut rest: &[u8], limit: u64, out: &mut impl Write) -> Result<u64, GzipError> {
    let mut size = 0;
    while rest.starts_with(SIGNATURE) {
        let mut member = GzDecoder::new(&mut rest).take((limit - size).saturating_add(1));
        size += io::copy(&mut member, out).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => GzipError::CutShort,
            _ => GzipError::Damaged,
        })?;
        if size > limit {
            return Err(GzipError::TooLarge(limit));
        }
    }
    // Some writers pad the file with zeros, and some scripts print a newline after it.
    let is_padding = rest.iter().all(|&byte| byte == 0 || byte.is_ascii_whitespace());
    if is_padding { Ok(size) } else { Err(GzipError::TrailingData) }
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::GzEncoder;

    use super::*;

    const LIST: &[u8] = b"203.0.113.7\n198.51.100.0/24\n";

    fn pack(bytes: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        GzEncoder::new(bytes, Compression::fast()).read_to_end(&mut packed).unwrap();
        packed
    }

    #[test]
    fn other_bytes_come_back_as_they_are() {
        assert!(matches!(unpack(LIST, 1), Ok(Cow::Borrowed(LIST))));
    }

    #[test]
    fn every_member_is_read_and_counts_towards_the_limit() {
        let (packed, both) = ([pack(LIST), pack(b""), pack(LIST)].concat(), LIST.repeat(2));
        let size = both.len() as u64;
        assert_eq!(unpack(&packed, size).unwrap(), both);
        assert_eq!(unpack(&packed, u64::MAX).unwrap(), both);
        assert_eq!(unpack(&packed, size - 1), Err(GzipError::TooLarge(size - 1)));
    }

    #[test]
    fn only_padding_may_follow_the_last_member() {
        let followed_by = |end: &[u8]| unpack(&[&pack(LIST), end].concat(), 99).map(Vec::from);
        assert_eq!(followed_by(b"\0\0\0").unwrap(), LIST);
        assert_eq!(followed_by(b"\r\n").unwrap(), LIST);
        assert_eq!(followed_by(b"192.0.2.1\n"), Err(GzipError::TrailingData));
    }

    #[test]
    fn a_file_that_is_cut_anywhere_is_refused() {
        let packed = pack(LIST);
        for end in SIGNATURE.len()..packed.len() {
            assert_eq!(unpack(&packed[..end], 99), Err(GzipError::CutShort), "{end}");
        }
    }

    #[test]
    fn a_damaged_byte_never_gives_another_list() {
        let (packed, mut random) = (pack(&LIST.repeat(20)), fastrand::Rng::with_seed(1));
        for _ in 0..2000 {
            let mut damaged = packed.clone();
            damaged[random.usize(SIGNATURE.len()..packed.len())] = random.u8(..);
            if let Ok(unpacked) = unpack(&damaged, 1 << 16) {
                assert_eq!(unpacked, LIST.repeat(20));
            }
        }
    }
}
