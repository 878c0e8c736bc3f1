//! What the upstream is told of the visitor, and what it is kept from hearing.

use std::io::Write;
use std::net::IpAddr;

use http::header::{AUTHORIZATION, COOKIE, FORWARDED};
use http::{HeaderName, HeaderValue};
use pingora::http::RequestHeader;
use pingora::{ErrorType, OrErr, Result};
use smallvec::SmallVec;

use super::context::RequestContext;
use crate::config::Site;
use crate::session::IdentitySource;

/// The gate's word, which nobody else may put in. The last two would have some frameworks serve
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

/// Leaves only the login that was judged, and adds the gate's word on the visitor.
pub fn apply(request: &mut RequestHeader, context: &RequestContext, site: &Site) -> Result<()> {
    let unwanted = request.headers.keys().filter(|name| is_unwanted(name, context, site));
    for name in unwanted.cloned().collect::<SmallVec<[HeaderName; 4]>>() {
        request.remove_header(&name);
    }
    if let Some(cookies) = context.identity.cookies.as_ref().filter(|cookies| !cookies.is_empty()) {
        request.insert_header(COOKIE, cookies)?;
    }
    let (client, configured) = (context.client, &context.config.client.header);
    let address = address_value(client.address)?;
    let proto = if client.https { "https" } else { "http" };
    request.insert_header("X-Real-IP", &address)?;
    request.insert_header("X-Forwarded-For", &address)?;
    request.insert_header("X-Forwarded-Host", &context.authority)?;
    request.insert_header("X-Forwarded-Proto", HeaderValue::from_static(proto))?;
    if configured == FORWARDED {
        let host = String::from_utf8_lossy(context.authority.as_bytes());
        let node = match client.address {
            IpAddr::V4(address) => address.to_string(),
            IpAddr::V6(address) => format!("\"[{address}]\""),
        };
        request.insert_header("Forwarded", format!("for={node};host=\"{host}\";proto={proto}"))?;
    } else if !SET_BY_GATE.contains(&configured.as_str()) {
        request.insert_header(configured.clone(), address)?;
    }
    Ok(())
}

fn address_value(address: IpAddr) -> Result<HeaderValue> {
    let mut text = Vec::with_capacity(40);
    let _ = write!(text, "{address}");
    HeaderValue::from_maybe_shared(bytes::Bytes::from(text))
        .or_err(ErrorType::InternalError, "address")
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
    // Writing the gate's own replaces these.
    if SET_BY_GATE[..4].contains(&name) {
        return false;
    }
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
        apply(&mut request, &context, context.site.unwrap()).unwrap();
        let expected = [
            "cookie: user=ann",
            "host: diary.example",
            "x-forwarded-for: 203.0.113.7",
            "x-forwarded-host: diary.example",
            "x-forwarded-proto: http",
            "x-real-ip: 203.0.113.7",
        ];
        assert_eq!(lines(&request.headers), expected);
    }
}
