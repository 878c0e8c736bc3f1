//! An entry of `feeds`: a file or URL, alone or in a table that says how to read it.

use serde::{Deserialize, Serialize};

use crate::core::address::AddressRange;
use crate::formats::document::Value;
use crate::formats::feed::{self, FORMATS, Options};
use crate::formats::gzip::{self, GzipError};
use crate::formats::problem::Problems;
use crate::formats::text;

/// The limit on a feed's file, and the highest `feed_size`: about 30 million entries.
pub const LARGEST_FEED: u64 = 512 << 20;
pub const FEED_SIZE_HINT: &str = "use a smaller list, or raise `feed_size` under [limits]";

/// How the bytes of a feed become bans.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Feed {
    /// One for each way in which the source is named. The bans of all of them hold.
    #[serde(with = "as_written")]
    pub options: Vec<Options>,
    /// `feed_size`, which bounds a download and what gzip unpacks to.
    pub size_limit: u64,
}

impl Feed {
    /// Calls `add` with each entry and its line. After `None`, the caller discards what was added.
    pub fn read(
        &self,
        bytes: &[u8],
        problems: &mut Problems,
        add: &mut dyn FnMut(AddressRange, u32),
    ) -> Option<()> {
        let complain = |error| match error {
            GzipError::TooLarge(_) => problems.error(None, error, FEED_SIZE_HINT),
            _ => problems.error(None, &error, error.hint()),
        };
        let unpacked = gzip::unpack(bytes, self.size_limit).map_err(complain).ok()?;
        // A feed holds no names, so its encoding is worth a word only if it cannot be read.
        let read = text::decode(&unpacked, &mut Problems::new("")).and_then(|text| {
            let read = |options| feed::read(&text, options, problems, add).map(drop);
            self.options.iter().try_for_each(read)
        });
        if read.is_none() {
            text::decode(&unpacked, problems);
        }
        read
    }

    pub(super) fn add(&mut self, options: &Options) {
        if !self.options.contains(options) {
            self.options.push(options.clone());
        }
    }
}

pub(super) struct FeedEntry<'d, 'a> {
    pub source: Value<'d, 'a>,
    pub options: Options,
}

impl<'d, 'a> FeedEntry<'d, 'a> {
    pub fn read(value: Value<'d, 'a>) -> Option<Self> {
        if !value.is_table() {
            return Some(Self { source: value, options: Options::default() });
        }
        let table = value.table()?;
        let options = Options {
            format: table.get("format").and_then(|format| format.choice(FORMATS)),
            column: table.get("column").and_then(column),
        };
        Some(Self { source: table.require("source", "\"list.csv\", or a URL")?, options })
    }
}

fn column(value: Value) -> Option<String> {
    if value.raw.is_integer() {
        return value.number(1..=u16::MAX).map(|number| number.to_string());
    }
    let name = value.text()?.trim();
    if name.is_empty() {
        value.error("`column` is empty", "give the column's header, or its number from 1");
        return None;
    }
    Some(name.into())
}

/// Stores options in the words of the configuration, which later releases will still read.
mod as_written {
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(all: &[Options], out: S) -> Result<S::Ok, S::Error> {
        let word = |format| FORMATS.iter().find(|known| known.1 == format).map(|known| known.0);
        out.collect_seq(all.iter().map(|options| (options.format.and_then(word), &options.column)))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Options>, D::Error> {
        let named =
            |word: String| FORMATS.iter().find(|known| known.0 == word).map(|known| known.1);
        let written = Vec::<(Option<String>, Option<String>)>::deserialize(input)?;
        let options =
            |(word, column): (Option<_>, _)| Options { format: word.and_then(named), column };
        Ok(written.into_iter().map(options).collect())
    }
}
