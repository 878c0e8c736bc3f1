//! Addresses and ranges of addresses, in the spellings that people and lists use.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;

/// `64:ff9b::/96`, under which a NAT64 translator carries IPv4 addresses.
const NAT64: u128 = 0x0064_ff9b << 96;

/// The IPv4 address that an IPv4-mapped or NAT64 address carries; any other as it is.
#[inline]
pub fn canonical(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if v6.to_bits() >> 32 == NAT64 >> 32 => {
            Ipv4Addr::from(v6.to_bits() as u32).into()
        }
        IpAddr::V4(_) | IpAddr::V6(_) => address.to_canonical(),
    }
}

/// An inclusive range of one family. Its addresses are [`canonical`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum AddressRange {
    V4(u32, u32),
    V6(u128, u128),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("it is not an address")]
    NotAnAddress,
    #[error("an address has four numbers from 0 to 255")]
    BadOctets,
    #[error("the part after the slash is not a prefix length or a netmask")]
    BadPrefix,
    #[error("the range ends before it starts")]
    Backwards,
    #[error("the range mixes IPv4 and IPv6")]
    MixedFamilies,
}

impl AddressError {
    pub const HINT: &str = "write an address like 203.0.113.7 or 2001:db8::1, \
        or a range like 198.51.100.0/24 or 192.0.2.10-192.0.2.20";
}

impl AddressRange {
    const ALL_OF_NAT64: Self = Self::V6(NAT64, NAT64 | u32::MAX as u128);

    /// Reads what a person entered. A bare IPv6 address means its /64, because one
    /// household has that many and moves among them.
    pub fn entered(text: &str) -> Result<Self, AddressError> {
        match text.parse()? {
            Self::V6(first, last) if first == last && !text.contains(['/', '-', '–']) => {
                Ok(Self::of_visitor(IpAddr::V6(first.into())))
            }
            range @ (Self::V4(..) | Self::V6(..)) => Ok(range),
        }
    }

    /// An IPv4 address, or the /64 of an IPv6 one. `address` is canonical.
    #[inline]
    pub fn of_visitor(address: IpAddr) -> Self {
        let hosts = u128::from(u64::MAX);
        match address {
            IpAddr::V4(v4) => Self::V4(v4.into(), v4.into()),
            IpAddr::V6(v6) => Self::V6(v6.to_bits() & !hosts, v6.to_bits() | hosts),
        }
    }

    pub fn between(first: IpAddr, last: IpAddr) -> Result<Self, AddressError> {
        // Lists of reserved networks include the whole NAT64 prefix, and do not mean all of IPv4 by it.
        if let (IpAddr::V6(a), IpAddr::V6(b)) = (first, last)
            && Self::V6(a.into(), b.into()) == Self::ALL_OF_NAT64
        {
            return Ok(Self::ALL_OF_NAT64);
        }
        let ends = match (canonical(first), canonical(last)) {
            // An IPv6 range may begin or end inside the NAT64 prefix.
            (a, b) if a.is_ipv4() != b.is_ipv4() => (first.to_canonical(), last.to_canonical()),
            ends => ends,
        };
        match ends {
            (IpAddr::V4(a), IpAddr::V4(b)) if a <= b => Ok(Self::V4(a.into(), b.into())),
            (IpAddr::V6(a), IpAddr::V6(b)) if a <= b => Ok(Self::V6(a.into(), b.into())),
            (a, b) if a.is_ipv4() == b.is_ipv4() => Err(AddressError::Backwards),
            _ => Err(AddressError::MixedFamilies),
        }
    }

    pub fn first(self) -> IpAddr {
        match self {
            Self::V4(first, _) => Ipv4Addr::from(first).into(),
            Self::V6(first, _) => Ipv6Addr::from(first).into(),
        }
    }

    pub fn last(self) -> IpAddr {
        match self {
            Self::V4(_, last) => Ipv4Addr::from(last).into(),
            Self::V6(_, last) => Ipv6Addr::from(last).into(),
        }
    }

    /// How many addresses the range holds; all of IPv6 counts one short.
    pub fn size(self) -> u128 {
        match self {
            Self::V4(first, last) => u128::from(last - first) + 1,
            Self::V6(first, last) => (last - first).saturating_add(1),
        }
    }

    /// Wider than an IPv4 /16 or an IPv6 /32: a whole provider, and more often a typo.
    pub fn is_wide(self) -> bool {
        match self {
            Self::V4(..) => self.size() > 1 << 16,
            Self::V6(..) => self.size() > 1 << 96,
        }
    }

    /// An IPv4 range as a NAT64 translator writes it, which is not canonical.
    pub fn through_nat64(self) -> Option<Self> {
        match self {
            Self::V4(first, last) => {
                Some(Self::V6(NAT64 | u128::from(first), NAT64 | u128::from(last)))
            }
            Self::V6(..) => None,
        }
    }

    /// Whether this is an IPv6 range around the NAT64 prefix. It matches no NAT64 visitor, as their
    /// addresses count as IPv4.
    pub fn is_around_nat64(self) -> bool {
        self.overlaps(Self::ALL_OF_NAT64) && !self.is_wide()
    }

    pub fn overlaps(self, other: Self) -> bool {
        match (self, other) {
            (Self::V4(a, b), Self::V4(c, d)) => a <= d && c <= b,
            (Self::V6(a, b), Self::V6(c, d)) => a <= d && c <= b,
            _ => false,
        }
    }

    pub fn contains(self, address: IpAddr) -> bool {
        self.overlaps(address.into())
    }

    /// The length of the prefix that all its addresses share.
    pub fn shared_prefix(self) -> u8 {
        match self {
            Self::V4(first, last) => (first ^ last).leading_zeros() as u8,
            Self::V6(first, last) => (first ^ last).leading_zeros() as u8,
        }
    }
}

impl From<IpAddr> for AddressRange {
    fn from(address: IpAddr) -> Self {
        match canonical(address) {
            IpAddr::V4(a) => Self::V4(a.into(), a.into()),
            IpAddr::V6(a) => Self::V6(a.into(), a.into()),
        }
    }
}

impl From<IpNet> for AddressRange {
    fn from(net: IpNet) -> Self {
        match net {
            IpNet::V4(net) => Self::V4(net.network().into(), net.broadcast().into()),
            IpNet::V6(net) => Self::between(net.network().into(), net.broadcast().into())
                .unwrap_or(Self::V6(net.network().into(), net.broadcast().into())),
        }
    }
}

/// Reads a range as written: one address (a port, brackets or zone is dropped), a network by
/// prefix length or netmask, `first-last`, `192.0.2.10-20`, or `203.0.113.*`. Octets are decimal
/// even with leading zeros.
impl FromStr for AddressRange {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        if let Some(address) = dotted_quad(text) {
            return Ok(Self::V4(address, address));
        }
        let text = text.trim();
        if let Some((base, prefix)) = text.split_once('/') {
            return network(address(base.trim())?, prefix.trim());
        }
        if let Some((first, last)) = text.split_once(['-', '–']) {
            let (first, last) = (address(first.trim())?, last.trim());
            return match (first, last.parse::<u8>()) {
                (IpAddr::V4(v4), Ok(d)) => {
                    let [a, b, c, _] = v4.octets();
                    Self::between(first, [a, b, c, d].into())
                }
                _ => Self::between(first, address(last)?),
            };
        }
        if text.ends_with(".*") {
            return Self::with_leading_octets(text.trim_end_matches(".*"));
        }
        address(text).map(Self::from)
    }
}

impl AddressRange {
    /// The network that one to three leading octets stand for: `203.0.113` is `203.0.113.0/24`.
    pub fn with_leading_octets(text: &str) -> Result<Self, AddressError> {
        let given = text.split('.').count();
        let padded = format!("{text}{}", ".0".repeat(4usize.saturating_sub(given)));
        match dotted_quad(&padded) {
            Some(first) if given < 4 => Ok(Self::V4(first, first | (u32::MAX >> (8 * given)))),
            _ => Err(AddressError::BadOctets),
        }
    }
}

/// The canonical text of a range. `from_str` and `entered` both parse it back to the same range.
impl fmt::Display for AddressRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match IpNet::new(self.first(), self.shared_prefix()) {
            _ if matches!(self, Self::V4(first, last) if first == last) => self.first().fmt(f),
            Ok(net) if Self::from(net) == *self => net.fmt(f),
            _ => write!(f, "{}-{}", self.first(), self.last()),
        }
    }
}

/// Whether `word` is meant as an address or a range, though it may be a mistyped one. A date or a
/// time of day is not.
pub fn resembles_address(word: &str) -> bool {
    let (dots, colons) = (word.matches('.').count(), word.matches(':').count());
    let is_mostly_digits = word.bytes().filter(u8::is_ascii_digit).count() * 2 >= word.len();
    // Also accept the letters that people type for a 0, a 1 or any number.
    let is_numbers = word.starts_with(|c: char| c.is_ascii_digit())
        && word.chars().all(|c| c.is_ascii_digit() || ".-/*:xXoOl".contains(c));
    let is_date = || {
        let lengths: Vec<_> = word.split('.').map(str::len).collect();
        matches!(lengths[..], [1 | 2, 1 | 2, 4] | [4, 1 | 2, 1 | 2] | [2, 2, 2])
    };
    let starts_like_v6 = word
        .split(':')
        .next()
        .is_some_and(|group| group.len() >= 3 && u16::from_str_radix(group, 16).is_ok());
    (dots >= 3 && is_mostly_digits)
        || (dots >= 2 && is_numbers && !is_date())
        || (colons >= 2 && starts_like_v6)
        || colons >= 7
        || word.contains("::")
        || word.ends_with(".*") && is_numbers
}

fn network(base: IpAddr, prefix: &str) -> Result<AddressRange, AddressError> {
    let length = match dotted_quad(prefix) {
        Some(mask) if base.is_ipv4() => ipnet::ipv4_mask_to_prefix(mask.into()).ok(),
        _ => prefix.parse().ok(),
    };
    let net = length.and_then(|length| IpNet::new(base, length).ok());
    net.map(Into::into).ok_or(AddressError::BadPrefix)
}

fn address(text: &str) -> Result<IpAddr, AddressError> {
    let host = without_port(text);
    if let Some(address) = dotted_quad(host) {
        return Ok(Ipv4Addr::from(address).into());
    }
    let dotted = host.contains('.') && host.bytes().all(|b| b.is_ascii_digit() || b == b'.');
    match host.parse::<Ipv6Addr>() {
        Ok(address) => Ok(address.into()),
        Err(_) if dotted => Err(AddressError::BadOctets),
        Err(_) => Err(AddressError::NotAnAddress),
    }
}

/// Drops a port, brackets and a zone. Without brackets, IPv6 has no port.
pub(super) fn without_port(text: &str) -> &str {
    let is_port = |port: &str| port.parse::<u16>().is_ok() || port.starts_with('_');
    let host = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) if rest.is_empty() || rest.strip_prefix(':').is_some_and(is_port) => {
            host
        }
        _ => match text.split_once(':') {
            Some((host, port)) if is_port(port) => host,
            _ => text,
        },
    };
    match host.split_once('%') {
        Some((address, _zone)) if address.contains(':') => address,
        _ => host,
    }
}

/// Unlike the standard library's parser, this takes the leading zeros that lists pad with.
fn dotted_quad(text: &str) -> Option<u32> {
    let (mut address, mut octet, mut digits, mut dots) = (0, 0u32, 0, 0);
    for byte in text.bytes() {
        match byte {
            b'0'..=b'9' if digits < 3 => {
                octet = octet * 10 + u32::from(byte - b'0');
                digits += 1;
            }
            b'.' if digits > 0 && dots < 3 && octet < 256 => {
                (address, octet, digits, dots) = (address << 8 | octet, 0, 0, dots + 1);
            }
            _ => return None,
        }
    }
    (dots == 3 && digits > 0 && octet < 256).then_some(address << 8 | octet)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_has_one_meaning() {
        for (text, meaning) in [
            (" 203.0.113.7 ", "203.0.113.7"),
            ("203.000.113.007", "203.0.113.7"),
            ("203.0.113.7:51008", "203.0.113.7"),
            ("203.0.113.*", "203.0.113.0/24"),
            ("203.0.*.*", "203.0.0.0/16"),
            ("203.0.113.9/24", "203.0.113.0/24"),
            ("203.0.113.0/255.255.255.128", "203.0.113.0/25"),
            ("192.0.2.10 - 192.0.2.20", "192.0.2.10-192.0.2.20"),
            ("192.0.2.10–20", "192.0.2.10-192.0.2.20"),
            ("192.0.2.0-192.0.2.255", "192.0.2.0/24"),
            ("::ffff:203.0.113.7", "203.0.113.7"),
            ("::ffff:203.0.113.0/120", "203.0.113.0/24"),
            ("64:ff9b::203.0.113.7", "203.0.113.7"),
            ("64:ff9b::cb00:7100/120", "203.0.113.0/24"),
            ("64:ff9b::192.0.2.10-64:ff9b::192.0.2.20", "192.0.2.10-192.0.2.20"),
            ("64:ff9b::/96", "64:ff9b::/96"),
            ("64:ff9b::/64", "64:ff9b::/64"),
            ("64:ff9b::1-64:ff9b::1:0:0", "64:ff9b::1-64:ff9b::1:0:0"),
            ("64:ff9b:1::203.0.113.7", "64:ff9b:1::/64"),
            ("2001:db8:1:2::5", "2001:db8:1:2::/64"),
            ("[2001:db8:1:2::5]:443", "2001:db8:1:2::/64"),
            ("2001:db8:1:2::5/128", "2001:db8:1:2::5/128"),
            ("::/0", "::/0"),
        ] {
            let range = AddressRange::entered(text).unwrap();
            assert_eq!(range.to_string(), meaning);
            assert_eq!(AddressRange::entered(meaning), Ok(range));
            assert_eq!(meaning.parse(), Ok(range));
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (text, error) in [
            ("203.0.113", AddressError::BadOctets),
            ("203.0.113.256", AddressError::BadOctets),
            ("203.0.113.7.*", AddressError::BadOctets),
            ("203.0.113.0/33", AddressError::BadPrefix),
            ("203.0.113.0/255.0.255.0", AddressError::BadPrefix),
            ("192.0.2.20-192.0.2.10", AddressError::Backwards),
            ("192.0.2.1-2001:db8::1", AddressError::MixedFamilies),
            ("13:07:19", AddressError::NotAnAddress),
            ("troll", AddressError::NotAnAddress),
        ] {
            assert_eq!(AddressRange::entered(text), Err(error), "{text}");
        }
    }

    #[test]
    fn a_mistyped_address_still_resembles_one() {
        for word in [
            "203.0.113",
            "203.0.1137",
            "2O3.0.113.7",
            "203.0.x.x",
            "203.*",
            "2001:db8:1",
            "2001:db8::g",
        ] {
            assert!(resembles_address(word), "{word}");
        }
        for word in ["troll", "a.b.c.d", "31.01.2027", "12:30:00", "ann:the:great", "3.5"] {
            assert!(!resembles_address(word), "{word}");
        }
    }

    #[test]
    fn all_of_ipv6_holds_no_ipv4_address() {
        let all: AddressRange = "::/0".parse().unwrap();
        assert!(!all.contains("::ffff:192.0.2.1".parse().unwrap()));
    }
}
