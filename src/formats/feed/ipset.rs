//! The output of `ipset save`.

use std::collections::BTreeMap;

use super::first_match::FirstMatch;
use super::record::Role;
use super::sink::Sink;
use super::words::{self, is_one_of};
use crate::core::address::AddressRange;

/// Each set's members, with whether they are `nomatch`, and their lines.
#[derive(Default)]
pub struct Ipset(BTreeMap<String, Vec<(AddressRange, bool, u32)>>);

impl Ipset {
    /// Returns whether the line was one of ipset's commands.
    pub fn read(&mut self, line: &str, number: u32, sink: &mut Sink) -> bool {
        let command = words::before(line.strip_prefix("ipset ").unwrap_or(line), " comment ");
        let mut parts = command.split_whitespace().filter(|word| !matches!(*word, "-!" | "-exist"));
        match (parts.next(), parts.next(), parts.next()) {
            (Some("add" | "-A"), Some(set), Some(member)) => {
                let (address, others) = member.split_once(',').unwrap_or((member, ""));
                if Role::of(set) == Role::Allowed {
                    sink.skip(line, number, "its set is named as allowed", "rename a set of bans");
                } else if others.split(',').any(|other| other.parse::<AddressRange>().is_ok()) {
                    sink.skip(line, number, "it is a pair of addresses", "list the one to ban");
                } else if let Some(range) = sink.usable(address.parse(), line, number) {
                    let member = (range, parts.any(|word| word == "nomatch"), number);
                    self.0.entry(set.to_owned()).or_default().push(member);
                }
                true
            }
            (Some(word), ..) => is_one_of(word, "create -N flush swap destroy COMMIT"),
            _ => false,
        }
    }

    /// Within a set, the most specific member decides.
    pub fn finish(self, sink: &mut Sink) {
        for mut members in self.0.into_values() {
            members.sort_by_key(|&(range, nomatch, _)| (range.size(), !nomatch));
            let mut decided = FirstMatch::default();
            for (range, nomatch, line) in members {
                if nomatch {
                    decided.allow(range);
                } else {
                    decided.deny(range, line, sink);
                }
            }
        }
    }
}
