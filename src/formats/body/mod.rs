//! Finds a few wanted fields in a request's body, piece by piece and in bounded memory.
//!
//! The readers are our own because the caller must know which bytes belong to a field that is still
//! incomplete, and must skip a value of any size. Published parsers offer neither. Where frameworks
//! would read a body differently, a reader returns every reading, or says that it cannot read it.

mod json;
mod multipart;
mod part_header;
#[cfg(test)]
mod tests;
mod urlencoded;

use http::header::{CONNECTION, CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue};

use self::json::Json;
use self::multipart::Multipart;
use self::urlencoded::UrlEncoded;
use crate::core::place::Field;

/// The most that is kept of a wanted value, in bytes as sent.
pub const LONGEST_VALUE: usize = 8 << 10;

const LONGEST_KEPT_KEY: usize = 256;
/// The most that half an escaped character decodes to.
const LONGEST_ESCAPE: usize = 16;
/// Of one body, counting only those that are wanted.
const MOST_FIELDS: usize = 10_000;

/// Types that frameworks turn into parameters, and for which there is no reader here.
const OTHER_STRUCTURES: [&str; 5] = ["/xml", "yaml", "msgpack", "/cbor", "/bson"];

/// The encodings in which the gate reads a name right.
const CHARSETS: [&str; 7] =
    ["utf-8", "utf8", "us-ascii", "ascii", "iso-8859-1", "latin1", "windows-1252"];

/// Why an application might read a body that the gate cannot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the body {0}")]
pub struct Unreadable(&'static str);

/// Says which keys are wanted, and takes their fields.
pub struct Sink<'a> {
    wants: &'a dyn Fn(&str) -> bool,
    pub fields: Vec<Field>,
}

impl<'a> Sink<'a> {
    pub fn new(wants: &'a dyn Fn(&str) -> bool) -> Self {
        Self { wants, fields: Vec::new() }
    }

    /// Past [`MOST_FIELDS`], the body is about to be refused.
    fn add(&mut self, key: &str, mut value: String, is_cut: bool) {
        if is_cut {
            // The cut may have fallen within an escape, or within a character that several spell.
            value.truncate(value.floor_char_boundary(value.len().saturating_sub(LONGEST_ESCAPE)));
        }
        if self.fields.len() <= MOST_FIELDS {
            let key = key[..key.floor_char_boundary(LONGEST_KEPT_KEY)].into();
            self.fields.push(Field { key, value, is_cut });
        }
    }
}

trait Reader: Send {
    fn read(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<(), Unreadable>;

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Unreadable>;

    /// How many of the last bytes read belong to a wanted value that is still incomplete.
    fn held(&self) -> usize;
}

/// Every reader that an application might use on one body.
pub struct BodyReader {
    readers: Vec<Box<dyn Reader>>,
    fields: usize,
}

impl BodyReader {
    pub fn new(headers: &HeaderMap) -> Result<Self, Unreadable> {
        let mut encodings = headers.get_all(CONTENT_ENCODING).iter();
        if encodings
            .any(|name| !name.is_empty() && !name.as_bytes().eq_ignore_ascii_case(b"identity"))
        {
            return Err(Unreadable("is compressed"));
        }
        let written = headers.get(CONTENT_TYPE);
        let is_other_type = |(name, value): (&HeaderName, _)| match *name {
            // It would have the gate remove the header.
            CONNECTION => lower_case(value).contains("content-type"),
            // To a CGI-style server, `Content_Type` is the same header.
            _ => {
                name.as_str().replace(['_', '.'], "-") == "content-type"
                    && (name != CONTENT_TYPE || Some(value) != written)
            }
        };
        if headers.iter().any(is_other_type) {
            return Err(Unreadable("has two types"));
        }
        let lower = written.map(lower_case).unwrap_or_default();
        // Some frameworks look for their type anywhere in the header.
        let is_multipart = lower.contains("multipart/");
        let is_form = lower.chars().next().is_none_or(|c| matches!(c, ';' | ','))
            || lower.contains("urlencoded");
        let is_json =
            !is_multipart && ["/json", "+json", "-json"].iter().any(|json| lower.contains(json));
        if !is_multipart && OTHER_STRUCTURES.iter().any(|other| lower.contains(other)) {
            return Err(Unreadable("is neither a form nor JSON"));
        }
        if is_multipart || is_form || is_json {
            check_charset(&lower)?;
        }
        // Many applications parse JSON whatever the type says.
        let mut readers: Vec<Box<dyn Reader>> = vec![Box::new(Json::new(is_json))];
        if is_multipart {
            readers.push(Box::new(Multipart::new(written.map_or(b"", HeaderValue::as_bytes))?));
        }
        if is_form {
            readers.push(Box::new(UrlEncoded::new(b'&')));
            readers.push(Box::new(UrlEncoded::new(b';')));
        }
        Ok(Self { readers, fields: 0 })
    }

    /// After an error, the reader must not be used again.
    pub fn read(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<(), Unreadable> {
        let before = sink.fields.len();
        self.readers.iter_mut().try_for_each(|reader| reader.read(bytes, sink))?;
        self.fields += sink.fields.len() - before;
        if self.fields > MOST_FIELDS {
            Err(Unreadable("has too many fields that may name a journal"))
        } else {
            Ok(())
        }
    }

    pub fn finish(&mut self, sink: &mut Sink) -> Result<(), Unreadable> {
        self.readers.iter_mut().try_for_each(|reader| reader.finish(sink))
    }

    /// How many of the last bytes read must be kept from the upstream for now. It is never much more
    /// than [`LONGEST_VALUE`].
    pub fn held(&self) -> usize {
        self.readers.iter().map(|reader| reader.held()).max().unwrap_or(0)
    }
}

/// Whether a body is declared as a bare file, in which applications look for no fields.
pub fn is_file(headers: &HeaderMap) -> bool {
    let kind = headers.get(CONTENT_TYPE).map_or(&b""[..], |value| value.as_bytes());
    let files = ["image/", "audio/", "video/", "application/octet-stream"];
    files.iter().any(|file| kind.starts_with(file.as_bytes()))
}

fn lower_case(value: &HeaderValue) -> String {
    String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase()
}

/// `header` is in lower case.
fn check_charset(header: &str) -> Result<(), Unreadable> {
    let is_known = |rest: &str| {
        let name = rest.trim_start_matches([' ', '\t', '=', '"', '\'']);
        CHARSETS.contains(&name.split([';', ',', ' ', '"', '\'', '\r']).next().unwrap_or_default())
    };
    let is_parameter = |rest: &&str| rest.trim_start().starts_with(['=', '*']);
    match header.split("charset").skip(1).filter(is_parameter).all(is_known) {
        true => Ok(()),
        false => Err(Unreadable("is in a character set that the gate does not read")),
    }
}

/// The first bytes of a key or a value, up to a limit.
#[derive(Default)]
struct Beginning {
    bytes: Vec<u8>,
    is_cut: bool,
}

impl Beginning {
    fn extend(&mut self, more: &[u8], limit: usize) {
        let room = limit - self.bytes.len();
        self.is_cut |= more.len() > room;
        self.bytes.extend_from_slice(&more[..more.len().min(room)]);
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.is_cut = false;
    }
}
