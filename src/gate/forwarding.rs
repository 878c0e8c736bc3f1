//! What the upstream is told of the visitor, and what it is kept from hearing.

use std::io::Write;

use http::header::{AUTHORIZATION, COOKIE, FORWARDED};
use http::{HeaderName, HeaderValue};
use pingora::Result;
use pingora::http::RequestHeader;
use smallvec::SmallVec;

use super::context::RequestContext;
use crate::config::Site;
use crate::session::IdentitySource;

/// Only the gate may set these. The last two would have some frameworks serve
/// another path than the one judged.
const SET_BY_GATE: [&str; 7] = [
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-real-ip",
    "forwarded",
    "x-original-url",
    "x-rewrite-url",
];

/// Applications believe these, and anything that starts with `x-forwarded`, so only a trusted
/// proxy may send them.
const SET_BY_PROXIES: [&str; 8] = [
    "cf-connecting-ip",
    "client-ip",
    "fastly-client-ip",
    "forwarded-for",
    "true-client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-original-forwarded-for",
];

/// Leaves only the login that was judged, and nothing that could pass for the gate's own headers.
pub fn strip(request: &mut RequestHeader, context: &RequestContext, site: &Site) -> Result<()> {
    let unwanted = request.headers.keys().filter(|name| is_unwanted(name, context, site));
    for name in unwanted.cloned().collect::<SmallVec<[HeaderName; 4]>>() {
        request.remove_header(&name);
    }
    let cookies = context.identity.cookies.as_ref().filter(|cookies| !cookies.is_empty());
    cookies.map_or(Ok(()), |cookies| request.insert_header(COOKIE, cookies))
}

/// Appends the gate's own headers, as HTTP/1 lines. Inserting them into pingora's two header maps
/// would take a dozen allocations. Neither a `HeaderValue` nor an address can hold a line break.
pub fn write_lines(context: &RequestContext, host: &HeaderValue, out: &mut Vec<u8>) {
    let (client, configured) = (context.client, &context.config.client.header);
    let mut address = SmallVec::<[u8; 48]>::new();
    let _ = write!(address, "{}", client.address);
    let (host, proto) = (host.as_bytes(), if client.https { &b"https"[..] } else { b"http" });
    let mut line = |name: &str, value: &[&[u8]]| {
        let start = [name.as_bytes(), b": "];
        start.iter().chain(value).for_each(|part| out.extend_from_slice(part));
        out.extend_from_slice(b"\r\n");
    };
    line("X-Real-IP", &[&address]);
    line("X-Forwarded-For", &[&address]);
    line("X-Forwarded-Host", &[host]);
    line("X-Forwarded-Proto", &[proto]);
    if configured == FORWARDED {
        let [open, close]: [&[u8]; 2] =
            if client.address.is_ipv6() { [b"\"[", b"]\""] } else { [b"", b""] };
        line(
            "Forwarded",
            &[b"for=", open, &address, close, b";host=\"", host, b"\";proto=", proto],
        );
    } else if !SET_BY_GATE.contains(&configured.as_str()) {
        line(configured.as_str(), &[&address]);
    }
}

fn is_unwanted(name: &HeaderName, context: &RequestContext, site: &Site) -> bool {
    let RequestContext { client, identity, config, .. } = context;
    if let Some(IdentitySource::Header { name: user, from }) =
        site.sessions.as_ref().map(|sessions| &sessions.source)
        && is_header(name.as_str(), user.as_str())
    {
        return name != user || !from.contains(client.peer);
    }
    if name == COOKIE {
        return identity.cookies.is_some();
    }
    if name == AUTHORIZATION {
        return identity.drop_authorization;
    }
    let name = name.as_str();
    let is_set_by_proxies = || {
        name.get(..11).is_some_and(|start| is_header(start, "x-forwarded"))
            || SET_BY_PROXIES.iter().any(|known| is_header(name, known))
    };
    // No proxy spells them with `_`: it has only passed on what its client wrote.
    let believed = || client.proxied && !name.contains(['_', '.']);
    SET_BY_GATE.iter().any(|known| is_header(name, known))
        || is_header(name, config.client.header.as_str())
        || (is_set_by_proxies() && !believed())
}

/// CGI-style servers turn every `-`, `_` and `.` of a header's name into one character.
pub fn is_header(name: &str, known: &str) -> bool {
    let same =
        |(a, b): (u8, u8)| a == b || !(a.is_ascii_alphanumeric() || b.is_ascii_alphanumeric());
    name.len() == known.len() && name.bytes().zip(known.bytes()).all(same)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::testing::{PLAIN_SESSION, TestGate, lines, request};

    #[tokio::test]
    async fn the_upstream_gets_the_judged_address_and_login_and_no_others() {
        let test = TestGate::new(PLAIN_SESSION);
        let mut request = request(
            "GET /\nHost: diary.example\nCookie: user=ann; user=bob; srv_hint=x
             X-Forwarded-For: 192.0.2.9\nX_Real_IP: 192.0.2.9\nTrue-Client-IP: 192.0.2.9",
        );
        let context = test.context(&request).await;
        strip(&mut request, &context, context.site.unwrap()).unwrap();
        assert_eq!(lines(&request.headers), ["cookie: user=ann", "host: diary.example"]);
        let mut added = Vec::new();
        write_lines(&context, &context.authority, &mut added);
        let expected = "X-Real-IP: 203.0.113.7\r\nX-Forwarded-For: 203.0.113.7\r\n\
                        X-Forwarded-Host: diary.example\r\nX-Forwarded-Proto: http\r\n";
        assert_eq!(String::from_utf8(added).unwrap(), expected);
    }
}
