//! The times in a table's cells: dates, Unix times, a spreadsheet's serial dates, and durations.

use std::ops::Range;

use jiff::civil::date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Span, Timestamp};

use super::cells::{is_null, is_one_of, keyword};
use crate::formats::date::{DateError, Order, Written};

/// Days since the end of 1899, from 2020 to 2099. A smaller number is as likely a count of seconds.
const SERIAL_DATES: Range<f64> = 43_831.0..73_051.0;
/// From 2001 to 2286.
const UNIX_SECONDS: Range<f64> = 1e9..1e10;

pub enum Time {
    Never,
    Written(Written),
    /// A spreadsheet's number for a date.
    Serial(Written),
    Unix(Timestamp),
    /// A length of time, counted from the ban's start.
    After(Span),
}

impl Time {
    /// `order` is what the cell's column proves.
    pub fn parse(text: &str, order: Option<Order>) -> Result<Self, DateError> {
        const NEVER: &str = "never no noend noexpiry neverexpires infinity infinite indefinite \
            indefinitely forever permanent permanently perm perma unlimited";
        let error = match Written::parse(text, order) {
            Ok(written) => return Ok(Self::Written(written)),
            Err(error) => error,
        };
        let is_zero = text.starts_with("0000-00-00") || is_one_of(text, "0 -1 ∞");
        if is_zero || is_null(text) || is_one_of(&keyword(text), NEVER) {
            return Ok(Self::Never);
        }
        let is_number = text.chars().all(|c| c.is_ascii_digit() || ".,".contains(c));
        let time = match text.replace(',', ".").parse() {
            Ok(number) if is_number => Self::of_number(number),
            // `12:30` would pass for a length of time.
            _ if text.contains(':') => None,
            _ => text.to_lowercase().parse().ok().filter(|_| !text.ends_with('M')).map(Self::After),
        };
        time.ok_or(error)
    }

    fn of_number(number: f64) -> Option<Self> {
        if SERIAL_DATES.contains(&number) {
            let seconds = SignedDuration::from_secs((number * 86_400.0).round() as i64);
            let civil = date(1899, 12, 30).at(0, 0, 0, 0).checked_add(seconds).ok()?;
            let text =
                if number.fract() == 0.0 { civil.date().to_string() } else { civil.to_string() };
            return Written::parse(&text, None).ok().map(Self::Serial);
        }
        let seconds = [number, number / 1e3].into_iter().find(|n| UNIX_SECONDS.contains(n))?;
        Timestamp::from_millisecond((seconds * 1e3).round() as i64).ok().map(Self::Unix)
    }

    /// As the end of a ban that began at `start`.
    pub fn end(&self, start: Timestamp) -> Result<Option<Timestamp>, DateError> {
        match self {
            Self::Never => Ok(None),
            Self::Written(written) | Self::Serial(written) => written.end().map(Some),
            Self::Unix(moment) => Ok(Some(*moment)),
            Self::After(span) if span.is_zero() => Ok(None),
            Self::After(span) => {
                let end = Offset::UTC.to_datetime(start).checked_add(*span);
                end.and_then(|end| Offset::UTC.to_timestamp(end))
                    .map(Some)
                    .or(Err(DateError::NotADate))
            }
        }
    }

    /// As the moment at which a ban was made.
    pub fn start(&self) -> Option<Timestamp> {
        match self {
            Self::Written(written) | Self::Serial(written) => written.start(),
            Self::Unix(moment) => Some(*moment),
            Self::Never | Self::After(_) => None,
        }
    }
}

/// The order of day and month that some of these dates prove, and none contradicts.
pub fn proved_order<'a>(dates: impl Iterator<Item = &'a str>) -> Option<Order> {
    let mut orders = dates.filter_map(|text| Written::parse(text, None).ok()?.order);
    orders.next().filter(|&first| orders.all(|order| order == first))
}
