//! What a column or a JSON field holds, by its name.

use super::words::is_one_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The field holds the address. Of several such fields, the highest rank wins.
    Address(u8),
    /// The name mentions an address, as both `reported_ip` and `networkFeatures` do, so the value
    /// must show whether it is one.
    Maybe(u8),
    Start,
    End,
    /// A prefix length or netmask.
    Length,
    /// A length of something, which is a prefix length only beside the start of such a network.
    Size,
    /// A number of addresses.
    Addresses,
    /// A number of something, which is one of addresses only beside a range's or network's start.
    Count,
    /// Says whether the record bans or allows.
    Action,
    /// Says what kind of thing the value is.
    Scope,
    /// True for a ban in force.
    Active,
    /// How long the ban has left.
    Remaining,
    /// A flag or a list of what is not banned.
    Allowed,
    /// May hold addresses, but never the banned one.
    Unrelated,
    Other,
}

pub const UNNAMED: u8 = 0;
pub const VAGUE: u8 = 1;
pub const NETWORK: u8 = 2;
pub const ADDRESS: u8 = 3;
const SOURCE: u8 = 4;
/// Named by `column`.
pub const CHOSEN: u8 = 5;

const ADDRESS_WORDS: &str = "ip ips ipv4 ipv6 ip4 ip6 ipaddress ipaddr addr address addresses";
const NETWORK_WORDS: &str =
    "cidr cidrs network networks net netblock subnet prefix prefixes range ranges";
/// Words that leave no doubt that a name with one of the above is that of an address.
const QUALIFIERS: &str = "src source attacker client remote dst dest destination target v4 v6";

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
        let (address, network) = (has(ADDRESS_WORDS), has(NETWORK_WORDS));
        let ends_in_address =
            spaced.split_whitespace().next_back().is_some_and(|word| is_one_of(word, "ip ips"));
        let is_sure = is_only_address_words(&spaced) || ends_in_address && !has("is has use");
        let is_end_of = |ends| (address || network) && has(ends);
        let flag = spaced.trim().trim_start_matches("is ");
        let ranked = if is_sure { Self::Address } else { Self::Maybe };
        if has("allow allowed allowlist allowlisted whitelist whitelisted white trusted exempt \
                except exceptions exclude excluded exclusions ignore ignored deleted removed \
                unbanned expired safe good simulated")
        {
            Self::Allowed
        } else if has("comment comments note notes description reason message meta metadata \
                       reporter reports sensor victim gateway dns nameservers resolver \
                       contact your server local honeypot query request example whois version")
            || has("by")
                && !is_one_of(spaced.split(' ').next().unwrap_or(""), "ips addresses ranges")
        {
            Self::Unrelated
        } else if has("dst dest destination target dstip destinationip") {
            ranked(VAGUE)
        } else if has(
            "mask netmask subnetmask prefixlen prefixlength plen masklen maskbits wildcard",
        ) || has("prefix cidr") && has("length len size")
            || network && has("length len bits")
        {
            Self::Length
        } else if is("length len bits") {
            Self::Size
        } else if has("ips address addresses hosts") && has("num number count total")
            || network && has("size")
        {
            Self::Addresses
        } else if is("count size hosts") || address && has("count") {
            Self::Count
        } else if is("start first from begin startip ipstart ipfrom startaddress")
            || is_end_of("start first from begin low lower min")
        {
            Self::Start
        } else if is("end last to stop endip ipend ipto endaddress broadcast")
            || is_end_of("end to stop high upper max")
            || network && has("last")
            || is_last(&spaced)
        {
            Self::End
        } else if is("srcip sourceip clientip remoteip attacker") {
            Self::Address(SOURCE)
        } else if address && has("src source attacker client remote") {
            ranked(SOURCE)
        } else if address {
            ranked(ADDRESS)
        } else if network {
            ranked(NETWORK)
        } else if is("value indicator ioc host src source") || has("ioc") && has("value") {
            Self::Address(VAGUE)
        } else if is("scope") || has("ioc indicator") && has("type") {
            Self::Scope
        } else if is("duration expiration") {
            Self::Remaining
        } else if is_one_of(flag, "active enabled banned blocked ban block") {
            Self::Active
        } else if has("action type status verdict decision policy mode list rule state") {
            Self::Action
        } else {
            Self::Other
        }
    }

    pub fn is_address(self) -> bool {
        matches!(self, Self::Address(_) | Self::Maybe(_) | Self::Start | Self::End)
    }

    /// The role of a field when `column` names another.
    pub fn beside_chosen(self) -> Self {
        match self {
            Self::Address(NETWORK) => Self::Size,
            Self::Address(_) | Self::Maybe(_) | Self::Start => Self::Other,
            role => role,
        }
    }

    /// The role of the field that `column` names.
    pub fn chosen(self) -> Self {
        if self == Self::Start { self } else { Self::Address(CHOSEN) }
    }
}

/// As `Source IP` is, and `Unknown IP` is not.
pub fn is_only_address_words(name: &str) -> bool {
    let lists = [ADDRESS_WORDS, NETWORK_WORDS, QUALIFIERS];
    name.split_whitespace().all(|word| lists.iter().any(|list| is_one_of(word, list)))
}

fn is_last(name: &str) -> bool {
    is_one_of(&name.replace(' ', ""), "lastip iplast lastaddress rangeend")
}
