//! Apache's `Deny from` and `Require not ip`.

use super::first_match::FirstMatch;
use super::sink::Sink;
use super::words::{self, is_one_of};
use crate::core::address::AddressRange;

#[derive(Default)]
pub struct Apache {
    /// `Order allow,deny`. In the default order, `Allow from` makes exceptions.
    deny_wins: bool,
    in_require_none: bool,
    allowed: FirstMatch,
    denied: Vec<(AddressRange, u32)>,
}

impl Apache {
    /// Returns whether the line was an Apache directive.
    pub fn read(&mut self, line: &str, number: u32, sink: &mut Sink) -> bool {
        let line = words::before(line, "#").trim();
        let (directive, rest) = words::first(line);
        let (second, arguments) = words::first(rest);
        if let Some(tag) = directive.strip_prefix('<').map(|tag| tag.trim_end_matches('>')) {
            let name = tag.trim_start_matches('/');
            if is_one_of(name, "RequireNone") {
                self.in_require_none = name == tag;
            }
            return is_one_of(
                name,
                "Limit LimitExcept RequireAll RequireAny RequireNone IfModule IfVersion Files \
                 FilesMatch Directory Location VirtualHost",
            );
        } else if is_one_of(directive, "order") {
            self.deny_wins = !rest.to_ascii_lowercase().starts_with("deny");
        } else if is_one_of(directive, "deny") && is_one_of(second, "from") {
            self.denied.extend(ranges(arguments, number, sink).into_iter().map(|r| (r, number)));
        } else if is_one_of(directive, "allow") && is_one_of(second, "from") {
            let allowed = words::split(arguments).flat_map(words::partial_address);
            allowed.for_each(|range| self.allowed.allow(range));
        } else if is_one_of(directive, "require") {
            let negated = is_one_of(second, "not");
            let (kind, list) = if negated { words::first(arguments) } else { (second, arguments) };
            if negated != self.in_require_none {
                let why = "only rules about addresses are read";
                if !is_one_of(kind, "ip") {
                    sink.skip(line, number, why, "write `Require not ip` and an address");
                    return true;
                }
                ranges(list, number, sink).into_iter().for_each(|range| sink.ban(range, number));
            }
        } else {
            return false;
        }
        true
    }

    pub fn finish(self, sink: &mut Sink) {
        let mut exceptions = if self.deny_wins { FirstMatch::default() } else { self.allowed };
        self.denied.into_iter().for_each(|(range, line)| exceptions.deny(range, line, sink));
    }
}

fn ranges(list: &str, line: u32, sink: &mut Sink) -> Vec<AddressRange> {
    if let Ok(range) = list.parse() {
        return vec![range];
    }
    let mut ranges = Vec::new();
    for word in words::split(list).map(|word| word.trim_end_matches(';')) {
        if is_one_of(word, "all") {
            sink.skip_everyone("Deny from all", line);
        } else {
            ranges.extend(sink.usable(words::partial_address(word), word, line));
        }
    }
    ranges
}
