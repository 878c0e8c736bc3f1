//! Blocklists: the TOML files of bans that people edit.
//!
//! Their authors are upset and not programmers. So a slip whose meaning is plain is read as meant
//! and reported, and a bad entry costs only itself.

use std::borrow::Cow;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use toml::de::{DeTable, DeValue};

use super::document::{Document, Excerpts, Table, Value, nearest};
use super::problem::{Problems, Quoted};
use crate::core::address::{AddressError, AddressRange, resembles_address};

use crate::core::ban::{Ban, Subject};
use crate::core::ban_list::{BanList, BanListBuilder, Source};
use crate::core::name::{Name, trim_blank};

const LISTS: [&str; 4] = ["ips", "users", "allow_ips", "allow_users"];
const FILE_KEYS: [&str; 6] = ["ips", "users", "allow_ips", "allow_users", "ban", "version"];
const BAN_KEYS: [&str; 5] = ["user", "ip", "until", "reason", "posting_only"];

/// `None` if the file cannot be read at all, so that its last good version should stay in force.
pub fn read(text: &str, source: Source, problems: &mut Problems) -> Option<BanList> {
    let text = with_plain_punctuation(text, problems);
    let document = Document::parse(&text, Excerpts::Shown, problems)?;
    let root = document.root();
    if !root.is_version_one() {
        return None;
    }
    let mut reader = Reader { list: BanListBuilder::new(source) };
    let (mut understood, mut unknown) = (false, false);
    for entry in root.entries() {
        match meant(entry, &FILE_KEYS) {
            Some("version") => continue,
            Some("ban") => {
                entry.list().into_iter().filter_map(Value::table).for_each(|ban| reader.ban(&ban))
            }
            Some(list) => reader.list(list, entry),
            None => {
                unknown = true;
                continue;
            }
        }
        understood = true;
    }
    (understood || !unknown).then(|| reader.list.build())
}

/// Word processors and phones curl quotes and harden spaces. In a file that parses they are
/// somebody's text; in one that does not, they are probably why.
fn with_plain_punctuation<'a>(text: &'a str, problems: &mut Problems) -> Cow<'a, str> {
    let plain = |c| match c {
        '“' | '”' | '„' | '‟' | '«' | '»' => '"',
        '‘' | '’' | '‚' => '\'',
        '\u{a0}' | '\u{202f}' | '\u{3000}' | '\u{200b}' | '\u{feff}' => ' ',
        '，' => ',',
        _ => c,
    };
    let is_fancy = |text: &str| !text.is_ascii() && text.chars().any(|c| plain(c) != c);
    if !is_fancy(text) {
        return text.into();
    }
    let Err(error) = DeTable::parse(text) else { return text.into() };
    // A line that parses alone keeps its text, such as a reason that quotes somebody.
    let mend = |line: &str| match DeTable::parse(line) {
        Ok(_) => line.to_owned(),
        Err(_) => line.chars().map(plain).collect(),
    };
    let mended: String = text.split_inclusive('\n').map(mend).collect();
    if DeTable::parse(&mended).is_ok() {
        problems.warn(
            error.span().map(|span| super::text::Lines::of(text).at(span.start)),
            "curly quotes or special spaces were read as plain ones",
            "use straight quotes (\"), and turn off smart quotes in your editor",
        );
    }
    mended.into()
}

/// The known key that an entry has, or was surely meant to have.
fn meant(entry: Value, known: &[&'static str]) -> Option<&'static str> {
    let (key, distance) = nearest(entry.key, known)?;
    let is_slip = distance <= 1 + key.len() / 6;
    if key != entry.key && is_slip {
        let message = format!("unknown key {} was read as `{key}`", Quoted(entry.key));
        entry.error(message, format!("write `{key}`"));
    } else if !is_slip {
        let mend = format!("the nearest is `{key}`, and the keys here are {}", known.join(", "));
        entry.error(format!("unknown key {} is skipped", Quoted(entry.key)), mend);
    }
    is_slip.then_some(key)
}

struct Reader {
    list: BanListBuilder,
}

impl Reader {
    fn list(&mut self, key: &str, entry: Value) {
        match key {
            "ips" => each_range(entry, |range, line| {
                self.list.ban(&Ban::of(Subject::Addresses(range), line))
            }),
            "allow_ips" => {
                each_range(entry, |range, line| self.list.allow(Subject::Addresses(range), line))
            }
            "users" => {
                each_user(entry, |user, line| self.list.ban(&Ban::of(Subject::User(user), line)))
            }
            _ => each_user(entry, |user, line| self.list.allow(Subject::User(user), line)),
        }
    }

    fn ban(&mut self, table: &Table) {
        let (mut subjects, mut named, mut usable) = (Vec::new(), false, true);
        let (mut until, mut reason, mut posting_only) = (None, "", false);
        let (lists, entries): (Vec<_>, Vec<_>) =
            table.entries().into_iter().partition(|e| LISTS.contains(&e.key));
        for entry in entries {
            let key = meant(entry, &BAN_KEYS);
            named |= matches!(key, Some("user" | "ip"));
            match key {
                Some("user") => {
                    each_user(entry, |user, line| subjects.push((Subject::User(user), line)))
                }
                Some("ip") => each_range(entry, |range, line| {
                    subjects.push((Subject::Addresses(range), line))
                }),
                Some("until") => {
                    until = end(entry);
                    usable &= until.is_some();
                }
                Some("reason") => reason = entry.text().unwrap_or_default(),
                Some(_) => match entry.flag() {
                    Some(flag) => posting_only = flag,
                    None => usable = false,
                },
                None => {}
            }
        }
        // In TOML, a list added at the end of the file lands in the last [[ban]].
        let has_own_subject = named;
        for entry in lists {
            match entry.key {
                "users" if !has_own_subject => {
                    each_user(entry, |user, line| subjects.push((Subject::User(user), line)))
                }
                "ips" if !has_own_subject => {
                    each_range(entry, |r, line| subjects.push((Subject::Addresses(r), line)))
                }
                key => {
                    let message = format!(
                        "`{key}` stands under a [[ban]], and was read as the file's own list"
                    );
                    entry.warn(message, "move it above the first [[ban]]");
                    self.list(key, entry);
                    continue;
                }
            }
            named = true;
        }
        if !named {
            table.error("this [[ban]] names nobody", "add user = \"name\" or ip = \"203.0.113.7\"");
        }
        for (subject, line) in subjects.into_iter().filter(|_| usable) {
            self.list.ban(&Ban { subject, until, posting_only, reason: reason.into(), line });
        }
    }
}

/// The entries of a list, or of one comma-separated string.
fn each_entry(entry: Value, mut take: impl FnMut(&str, Value)) {
    if let Some(text) = entry.raw.as_str() {
        let parts = text.split([',', '\n']).map(trim_blank).filter(|part| !part.is_empty());
        return parts.for_each(|part| take(part, entry));
    }
    for item in entry.list() {
        match item.integer() {
            Some(number) => take(&number.to_string(), item),
            None => item.text().into_iter().for_each(|text| take(trim_blank(text), item)),
        }
    }
}

fn each_range(entry: Value, mut take: impl FnMut(AddressRange, u32)) {
    each_entry(entry, |text, item| {
        for text in text.split_terminator([',', ';']).map(trim_blank) {
            match AddressRange::entered(text) {
                Ok(range) => {
                    if range.is_wide() {
                        let message = format!("{} covers {} addresses", Quoted(text), range.size());
                        item.warn(
                            message,
                            "that is a whole provider or more: make sure that you mean it",
                        );
                    }
                    if range.is_around_nat64() {
                        let hint = "ban the IPv4 address of a visitor who comes through NAT64";
                        item.warn(format!("{} blocks nobody", Quoted(text)), hint);
                    }
                    take(range, item.line);
                }
                Err(AddressError::NotAnAddress) if !resembles_address(text) => item.error(
                    format!("{} is skipped: it is not an address", Quoted(text)),
                    "a user name belongs in `users`, or in `user` under a [[ban]]",
                ),
                Err(error) => {
                    item.error(format!("{} is skipped: {error}", Quoted(text)), AddressError::MEND)
                }
            }
        }
    });
}

fn each_user(entry: Value, mut take: impl FnMut(Name, u32)) {
    each_entry(entry, |text, item| match text.parse::<Name>() {
        Ok(user) => {
            let doubt = |what, mend| {
                item.warn(format!("{} was read as one user name, but {what}", Quoted(text)), mend)
            };
            if resembles_address(text) {
                doubt(
                    "looks like an address",
                    "an address belongs in `ips`, or in `ip` under a [[ban]]",
                );
            } else if text.contains([',', ';']) {
                doubt("looks like several", "write each in its own quotes: [\"one\", \"two\"]");
            } else if text.contains("://") || text.starts_with(['~', '/']) {
                doubt("looks like a link", "write only the name");
            }
            take(user, item.line);
        }
        Err(error) => {
            item.error(format!("{} is skipped: {error}", Quoted(text)), "write one user name")
        }
    });
}

fn end(entry: Value) -> Option<Timestamp> {
    let text = match entry.raw {
        DeValue::Datetime(datetime) => datetime.to_string(),
        DeValue::String(text) => trim_blank(text).to_owned(),
        other => format!("this {}", other.type_str()),
    };
    let end = parse_end(&text);
    if end.is_none() {
        let message = format!("this ban is skipped: {} is not a date", Quoted(&text));
        entry.error(message, "write year-month-day, like until = 2027-01-31, or leave `until` out for a ban with no end");
    }
    end
}

/// A date means the end of that day, and a time without an offset is UTC.
fn parse_end(text: &str) -> Option<Timestamp> {
    let civil = if text.len() == "2027-01-31".len() {
        text.parse::<Date>().ok().map(|date| date.tomorrow().map_or(DateTime::MAX, DateTime::from))
    } else {
        text.parse::<DateTime>().ok().filter(|_| text.contains('-'))
    };
    let in_utc = |civil| TimeZone::UTC.to_timestamp(civil).unwrap_or(Timestamp::MAX);
    text.parse().ok().or(civil.map(in_utc))
}

#[cfg(test)]
mod tests;
