//! The client's address, behind trusted proxies.
//!
//! Each proxy appends the address that it saw, so a header is read from the right and trusted only
//! as far as trusted proxies wrote it. Whatever the client put on the left is never parsed.

use std::net::IpAddr;

use super::address::{canonical, without_port};
use super::address_set::AddressSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderStyle {
    /// Addresses and commas: `X-Forwarded-For`, and headers with one address.
    List,
    /// RFC 7239.
    Forwarded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientAddress {
    /// Always [`canonical`].
    pub address: IpAddr,
    /// Whether the client used HTTPS, if `Forwarded` tells.
    pub https: Option<bool>,
}

/// `lines` are the header's values, in the order sent.
pub fn find<'a>(
    peer: IpAddr,
    trusted: &AddressSet,
    style: HeaderStyle,
    lines: impl DoubleEndedIterator<Item = &'a [u8]>,
) -> ClientAddress {
    let mut client = ClientAddress { address: canonical(peer), https: None };
    let quoting = style == HeaderStyle::Forwarded;
    let mut hops = lines.rev().flat_map(|line| from_the_right(line, b',', quoting));
    while trusted.contains(client.address)
        && let Some(hop) = hops.next()
    {
        let node = if quoting { parameter(hop, "for") } else { unquote(hop) };
        let Some(address) = node.and_then(|node| without_port(node).parse::<IpAddr>().ok()) else {
            break;
        };
        let proto = quoting.then(|| parameter(hop, "proto")).flatten();
        client.address = canonical(address);
        client.https = proto.map(|proto| proto.eq_ignore_ascii_case("https")).or(client.https);
    }
    client
}

/// The non-empty items of a list, last first.
fn from_the_right(text: &[u8], separator: u8, quoting: bool) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    let items = std::iter::from_fn(move || {
        let text = rest.take()?;
        let mut quoted = false;
        for (at, &byte) in text.iter().enumerate().rev() {
            if quoting && byte == b'"' {
                let escapes = text[..at].iter().rev().take_while(|&&b| b == b'\\').count();
                quoted ^= escapes % 2 == 0;
            } else if byte == separator && !quoted {
                rest = Some(&text[..at]);
                return Some(&text[at + 1..]);
            }
        }
        Some(text)
    });
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

fn parameter<'a>(element: &'a [u8], name: &str) -> Option<&'a str> {
    from_the_right(element, b';', true).find_map(|pair| {
        let (key, value) = pair.split_at(pair.iter().position(|&b| b == b'=')?);
        key.trim_ascii().eq_ignore_ascii_case(name.as_bytes()).then(|| unquote(&value[1..]))?
    })
}

fn unquote(value: &[u8]) -> Option<&str> {
    let value = str::from_utf8(value.trim_ascii()).ok()?;
    Some(value.strip_prefix('"').and_then(|value| value.strip_suffix('"')).unwrap_or(value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_that_a_client_writes_hides_what_the_proxy_appended() {
        let pieces: [&[u8]; 12] = [
            b"\"",
            b"\\",
            b",",
            b";",
            b"for=",
            b"192.0.2.1",
            b"198.51.100.1",
            b"[",
            b"]",
            b":",
            b"\xff",
            b" ",
        ];
        let trusted = [("192.0.2.0/24".parse().unwrap(), 0)].into_iter().collect();
        let peer = "192.0.2.9".parse().unwrap();
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..5000 {
            let noise: Vec<u8> =
                (0..rng.usize(..14)).flat_map(|_| pieces[rng.usize(..12)]).copied().collect();
            for (style, appended) in [
                (HeaderStyle::List, ", 203.0.113.7"),
                (HeaderStyle::Forwarded, ", for=\"203.0.113.7:80\""),
            ] {
                let alone = find(peer, &trusted, style, [&noise[..]].into_iter());
                assert_eq!(alone.address, canonical(alone.address));
                let line = [&noise, appended.as_bytes()].concat();
                let client = find(peer, &trusted, style, [&line[..]].into_iter());
                assert_eq!(client.address.to_string(), "203.0.113.7");
            }
        }
    }
}
