//! Finds the ban in a table's row or a JSON object, by the names of its fields.

use super::sink::{FeedError, Parsed};
use super::words::{self, is_one_of};
use crate::core::address::{AddressError, AddressRange, resembles_address};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The field holds the address. Of several such fields, the highest rank wins.
    Address(u8),
    Start,
    End,
    /// A prefix length or netmask.
    Length,
    /// A length of something, which is a prefix length only beside the start of such a network.
    Size,
    /// Says whether the record bans or allows.
    Action,
    /// Says what kind of thing the value is.
    Scope,
    /// True for a ban in force.
    Active,
    /// A flag or a list of what is not banned.
    Allowed,
    /// May hold addresses, but never the banned one.
    Unrelated,
    Other,
}

pub const UNNAMED: u8 = 0;
const VAGUE: u8 = 1;
pub const NETWORK: u8 = 2;
const ADDRESS: u8 = 3;
const SOURCE: u8 = 4;

impl Role {
    pub fn of(name: &str) -> Self {
        let mut spaced = String::new();
        let mut previous = ' ';
        for c in name.chars().take(64) {
            if c.is_uppercase() && (previous.is_lowercase() || previous.is_ascii_digit()) {
                spaced.push(' ');
            }
            spaced.push(if c.is_alphanumeric() { c } else { ' ' });
            previous = c;
        }
        let has = |list| spaced.split_whitespace().any(|word| is_one_of(word, list));
        let is = |list| is_one_of(spaced.trim(), list);
        let address = has("ip ips ipv4 ipv6 ip4 ip6 ipaddress ipaddr addr address addresses");
        if has("allow allowed allowlist allowlisted whitelist whitelisted white trusted exempt \
                except exceptions exclude excluded exclusions ignore ignored deleted removed \
                unbanned expired safe good")
        {
            Self::Allowed
        } else if has("comment comments note notes description reason message meta metadata \
                       reporter by reports sensor victim gateway dns nameservers resolver \
                       contact your server local honeypot query request example whois")
        {
            Self::Unrelated
        } else if has("dst dest destination target dstip") {
            Self::Address(VAGUE)
        } else if has("mask netmask prefixlen prefixlength masklen")
            || has("prefix cidr") && has("length len size")
        {
            Self::Length
        } else if is("length len bits") {
            Self::Size
        } else if is("start first from begin startip") || address && has("start first from begin") {
            Self::Start
        } else if is("end last to endip") || address && has("end to") || is_last(&spaced) {
            Self::End
        } else if is("srcip attacker") || address && has("src source attacker client remote") {
            Self::Address(SOURCE)
        } else if address {
            Self::Address(ADDRESS)
        } else if has(
            "cidr cidrs network networks net netblock subnet prefix prefixes range ranges",
        ) {
            Self::Address(NETWORK)
        } else if is("value indicator ioc host src source") || has("ioc") && has("value") {
            Self::Address(VAGUE)
        } else if is("scope") {
            Self::Scope
        } else if is("active enabled banned blocked ban block") {
            Self::Active
        } else if has("action type status verdict decision policy mode list rule state") {
            Self::Action
        } else {
            Self::Other
        }
    }

    pub fn is_address(self) -> bool {
        matches!(self, Self::Address(_) | Self::Start | Self::End)
    }
}

fn is_last(name: &str) -> bool {
    is_one_of(&name.replace(' ', ""), "lastip iplast lastaddress rangeend")
}

/// The fields of one record that matter.
#[derive(Default)]
pub struct Record<'a> {
    rank: u8,
    address: Option<&'a str>,
    rival: Option<&'a str>,
    start: Option<&'a str>,
    end: Option<&'a str>,
    length: Option<&'a str>,
    size: Option<&'a str>,
    /// The record allows, or bans something other than an address.
    pub is_no_ban: bool,
}

impl<'a> Record<'a> {
    pub fn set(&mut self, role: Role, value: &'a str) {
        let value = words::unquote(value);
        let is_length = || value.trim_start_matches('/').parse::<u8>().is_ok();
        match role {
            _ if value.is_empty() => {}
            Role::Address(NETWORK) if is_length() || words::is_netmask(value) => {
                self.length = Some(value);
            }
            Role::Address(rank) if self.address.is_none() || rank > self.rank => {
                (self.rank, self.address, self.rival) = (rank, Some(value), None);
            }
            Role::Address(rank) if rank == self.rank => {
                if self.address.is_some_and(|held| words::address(held).is_err()) {
                    self.address = Some(value);
                } else if words::address(value).is_ok() && self.address != Some(value) {
                    self.rival = Some(value);
                }
            }
            Role::Start if resembles_address(value) => self.start = Some(value),
            Role::End if resembles_address(value) => self.end = Some(value),
            Role::Length => self.length = Some(value),
            Role::Size => self.size = Some(value),
            Role::Action => self.is_no_ban |= words::says_allow(value),
            Role::Scope => {
                self.is_no_ban |= is_one_of(value, "country as asn username user session")
            }
            Role::Active => self.is_no_ban |= words::says_no(value),
            Role::Allowed => self.is_no_ban |= words::says_yes(value),
            _ => {}
        }
    }

    /// The entries, each with its text: none, one, or one of each family.
    pub fn entries(&self) -> Result<[Option<(Parsed, &'a str)>; 2], Ambiguous> {
        let named = self.address.filter(|_| self.rank >= ADDRESS || self.start.is_none());
        let Some(text) = named.or(self.start).filter(|_| !self.is_no_ban) else {
            return Ok([None, None]);
        };
        let length = self.length.or(self.size.filter(|size| words::starts_network(text, size)));
        let parsed = match (self.end.filter(|_| named.is_none() || self.start.is_none()), length) {
            (Some(end), _) => format!("{text}-{end}").parse(),
            (None, Some(length)) if !text.contains('/') => {
                format!("{text}/{}", length.trim_start_matches('/')).parse()
            }
            _ if named.is_none() => Err(AddressError::NotAnAddress),
            _ => words::address(text),
        };
        let rival = self.rival.filter(|_| named.is_some()).map(|text| (words::address(text), text));
        let is_v4 = |range: AddressRange| range.first().is_ipv4();
        match rival {
            Some((other, _)) if other.map(is_v4) == parsed.map(is_v4) => Err(Ambiguous),
            _ => Ok([Some((parsed, text)), rival]),
        }
    }
}

/// A record has several addresses, and nothing says which is banned.
pub struct Ambiguous;

impl Ambiguous {
    pub fn at(self, line: impl Into<Option<u32>>) -> FeedError {
        FeedError::new(
            line,
            "the feed has several columns or fields of addresses, and it is unclear which is banned",
            "name that one `ip` and remove the others, or name a range's ends `start` and `end`",
        )
    }
}
