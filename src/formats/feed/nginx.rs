//! nginx's `deny` and `allow` rules, and its `geo` blocks, whole or as included rows.

use super::first_match::FirstMatch;
use super::record::Role;
use super::sink::{FeedError, Sink};
use super::words::{self, is_one_of};
use crate::core::address::AddressRange;

#[derive(Default)]
pub struct Nginx {
    rules: FirstMatch,
    /// The line on which the open `geo` block starts.
    geo: Option<u32>,
    /// In a `geo` block with `ranges`, a later row wins; otherwise the more specific one does.
    ranges: bool,
    rows: Vec<(AddressRange, bool, u32)>,
    /// The last line was a `deny` or `allow` whose address is on the next.
    pending: Option<bool>,
}

impl Nginx {
    pub fn is_mid_statement(&self) -> bool {
        self.pending.is_some()
    }

    /// Returns whether the line was an nginx directive.
    pub fn read(&mut self, line: &str, number: u32, sink: &mut Sink) -> Result<bool, FeedError> {
        let line = words::before(line, "#").trim();
        let (word, rest) = words::first(line);
        let is_row = is_row(word, rest);
        let is_rule = is_one_of(word, "deny allow geo default { }")
            || is_one_of(word, "location server http") && line.contains('{');
        if !(is_row || is_rule || self.geo.is_some() || self.is_mid_statement()) {
            return Ok(false);
        }
        for part in line.split_inclusive([';', '{', '}']) {
            let statement = part.trim_end_matches([';', '{', '}']).trim();
            let (word, rest) = words::first(statement);
            if word == "geo" {
                self.end_block(sink);
                if Role::of(rest) == Role::Allowed {
                    return Err(allow_list(number));
                }
                self.geo = Some(number);
            } else if statement.is_empty() {
            } else if let Some(denies) = self.pending.take() {
                self.rule(denies, statement, number, sink);
            } else if is_one_of(word, "deny allow") {
                let denies = word.eq_ignore_ascii_case("deny");
                self.pending = rest.is_empty().then_some(denies);
                self.rule(denies, rest, number, sink);
            } else if self.geo.is_some() || is_row || word == "default" {
                self.row(statement, number, sink)?;
            }
            if part.ends_with('}') {
                self.end_block(sink);
            }
        }
        Ok(true)
    }

    fn rule(&mut self, denies: bool, addresses: &str, line: u32, sink: &mut Sink) {
        let whole = addresses.parse::<AddressRange>().is_ok().then_some(addresses);
        for word in whole.into_iter().chain(words::split(addresses).filter(|_| whole.is_none())) {
            match (word.eq_ignore_ascii_case("all"), denies) {
                (true, true) => sink.skip_everyone("deny all", line),
                (true, false) => {
                    self.rules.allow(AddressRange::V4(0, u32::MAX));
                    self.rules.allow(AddressRange::V6(0, u128::MAX));
                }
                _ => match sink.usable(word.parse(), word, line) {
                    Some(range) if denies => {
                        let before = sink.entries();
                        self.rules.deny(range, line, sink);
                        if sink.entries() == before {
                            let hint = "to ban it, move it above the `allow`";
                            sink.skip(word, line, "an earlier rule decides it", hint);
                        }
                    }
                    Some(range) => self.rules.allow(range),
                    None => {}
                },
            }
        }
    }

    fn row(&mut self, statement: &str, line: u32, sink: &mut Sink) -> Result<(), FeedError> {
        let (key, value) = words::first(statement);
        match (key, geo_value(value)) {
            ("default", Some(true)) => return Err(allow_list(line)),
            ("ranges", _) => self.ranges = true,
            ("default" | "proxy" | "proxy_recursive" | "volatile", _) => {}
            ("include", _) => {
                sink.skip(statement, line, "other files are not read", "make it a feed of its own");
            }
            ("delete", _) => {
                let range = sink.usable(value.parse(), statement, line);
                self.rows.extend(range.map(|range| (range, false, line)));
            }
            (_, Some(bans)) => {
                let range = sink.usable(words::address(key), statement, line);
                self.rows.extend(range.map(|range| (range, bans, line)));
            }
            (_, None) => {
                sink.skip(statement, line, "its value is unclear", "write 1 to ban or 0 to allow");
            }
        }
        Ok(())
    }

    fn end_block(&mut self, sink: &mut Sink) {
        let Self { mut rows, ranges, .. } = std::mem::take(self);
        rows.reverse();
        if !ranges {
            rows.sort_by_key(|(range, ..)| range.size());
        }
        let mut decided = FirstMatch::default();
        for (range, bans, line) in rows {
            if bans {
                decided.deny(range, line, sink);
            } else {
                decided.allow(range);
            }
        }
    }

    pub fn finish(mut self, sink: &mut Sink) -> Result<(), FeedError> {
        if let Some(line) = self.geo {
            return Err(FeedError::cut_short(line, "the `geo` block"));
        }
        self.end_block(sink);
        Ok(())
    }
}

/// Whether the line opens a `geo` block or is one of its rows.
pub fn is_geo(line: &str) -> bool {
    let (word, rest) = words::first(words::before(line, "#").trim());
    word == "geo" && rest.starts_with('$') || is_row(word, rest)
}

fn is_row(address: &str, rest: &str) -> bool {
    rest.strip_suffix(';').is_some_and(|value| geo_value(value.trim()).is_some())
        && address.parse::<AddressRange>().is_ok()
}

/// Whether a row's value bans, if that is clear.
fn geo_value(written: &str) -> Option<bool> {
    let value = words::unquote(written);
    if words::says_no(value) || words::says_allow(value) || matches!(written, "\"\"" | "''") {
        return Some(false);
    }
    let bans = is_one_of(value, "deny denied block blocked ban banned bad blacklist");
    (bans || words::says_yes(value) || words::is_number(value)).then_some(true)
}

fn allow_list(line: u32) -> FeedError {
    let message = "the feed is an nginx `geo` block that lists who is allowed";
    FeedError::new(line, message, "use one with `default 0`, in which 1 means banned")
}
