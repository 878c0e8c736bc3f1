//! What the upstream is told of the visitor, and what it is kept from hearing.

use std::net::IpAddr;

use http::header::{
    AUTHORIZATION, CONNECTION, CONTENT_LENGTH, COOKIE, FORWARDED, HOST, TRANSFER_ENCODING,
};
use http::{HeaderMap, HeaderName, HeaderValue, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::{ErrorType, OrErr, Result};
use smallvec::SmallVec;

use super::request::{Client, is_header};
use crate::config::{Config, Site};
use crate::session::jar::Jar;
use crate::session::{Evidence, Login};

/// The gate's word, which nobody else may put in. The last two would have some frameworks serve
/// another path than the one judged.
const OURS: [&str; 7] = [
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
const A_PROXYS: [&str; 8] = [
    "cf-connecting-ip",
    "client-ip",
    "fastly-client-ip",
    "forwarded-for",
    "true-client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-original-forwarded-for",
];

pub struct Forwarding {
    client: Client,
    authority: HeaderValue,
    /// What replaces the request's Cookie headers, if anything must. It is empty for none.
    cookies: Option<HeaderValue>,
    drop_authorization: bool,
}

impl Forwarding {
    pub fn new(client: Client, authority: HeaderValue, headers: &HeaderMap) -> Self {
        // HTTP/2 may split the header, and HTTP/1.1 may not.
        let cookies = headers.get_all(COOKIE).iter().nth(1).map(|_| header_of(&Jar::of(headers)));
        Self { client, authority, cookies, drop_authorization: false }
    }

    /// Takes out every login but the one that was judged.
    pub fn leave_only(&mut self, login: &Login) {
        self.cookies = login.jar.is_changed().then(|| header_of(&login.jar));
        self.drop_authorization = login.drop_authorization;
    }

    pub fn client(&self) -> Client {
        self.client
    }

    pub fn authority(&self) -> &HeaderValue {
        &self.authority
    }

    /// The cookies that the upstream gets.
    pub fn jar<'a>(&'a self, headers: &'a HeaderMap) -> Jar<'a> {
        self.cookies.as_ref().map_or_else(|| Jar::of(headers), |line| Jar::of_lines([line]))
    }

    /// Runs after pingora has removed the headers that `Connection` names, so a client cannot
    /// have the gate's own removed.
    pub fn apply(&self, request: &mut RequestHeader, config: &Config, site: &Site) -> Result<()> {
        let configured = &config.client.header;
        let unwanted =
            request.headers.keys().filter(|name| self.is_unwanted(name, configured, site));
        for name in unwanted.cloned().collect::<SmallVec<[HeaderName; 4]>>() {
            request.remove_header(&name);
        }
        if let Some(cookies) = self.cookies.as_ref().filter(|cookies| !cookies.is_empty()) {
            request.insert_header(COOKIE, cookies)?;
        }
        if !request.headers.contains_key(HOST) {
            request.insert_header(HOST, &self.authority)?;
        }
        let address = HeaderValue::try_from(self.client.address.to_string())
            .or_err(ErrorType::InternalError, "address")?;
        let proto = if self.client.https { "https" } else { "http" };
        request.insert_header("X-Real-IP", &address)?;
        request.insert_header("X-Forwarded-For", &address)?;
        request.insert_header("X-Forwarded-Host", &self.authority)?;
        request.insert_header("X-Forwarded-Proto", HeaderValue::from_static(proto))?;
        if configured == FORWARDED {
            let host = String::from_utf8_lossy(self.authority.as_bytes());
            let node = match self.client.address {
                IpAddr::V4(address) => address.to_string(),
                IpAddr::V6(address) => format!("\"[{address}]\""),
            };
            request
                .insert_header("Forwarded", format!("for={node};host=\"{host}\";proto={proto}"))?;
        } else if !OURS.contains(&configured.as_str()) {
            request.insert_header(configured.clone(), address)?;
        }
        Ok(())
    }

    fn is_unwanted(&self, name: &HeaderName, configured: &HeaderName, site: &Site) -> bool {
        if let Some(Evidence::Header { name: user, from }) =
            site.sessions.as_ref().map(|sessions| &sessions.evidence)
            && is_header(name.as_str(), user.as_str())
        {
            return name != user || !from.contains(self.client.peer);
        }
        if name == COOKIE {
            return self.cookies.is_some();
        }
        if name == AUTHORIZATION {
            return self.drop_authorization;
        }
        let name = name.as_str();
        // Writing the gate's own replaces these.
        if OURS[..4].contains(&name) {
            return false;
        }
        let is_a_proxys = || {
            name.get(..11).is_some_and(|start| is_header(start, "x-forwarded"))
                || A_PROXYS.iter().any(|known| is_header(name, known))
        };
        // No proxy spells them with `_`: it has only passed on what its client wrote.
        let believed = self.client.proxied && !name.contains(['_', '.']);
        OURS.iter().any(|ours| is_header(name, ours))
            || is_header(name, configured.as_str())
            || (!believed && is_a_proxys())
    }
}

fn header_of(jar: &Jar) -> HeaderValue {
    jar.header().unwrap_or(HeaderValue::from_static(""))
}

/// What the upstream said of its own connection is not true of the visitor's.
pub fn fit_to_client(response: &mut ResponseHeader, client: Version) {
    const FRAMING: [&str; 4] = ["close", "keep-alive", "content-length", "transfer-encoding"];
    let named = response.headers.get_all(CONNECTION).iter().filter_map(|line| line.to_str().ok());
    let named = named.flat_map(|line| line.split(',')).map(str::trim);
    let named = named.filter(|name| !FRAMING.iter().any(|kept| kept.eq_ignore_ascii_case(name)));
    for name in named.filter_map(|name| name.parse().ok()).collect::<Vec<HeaderName>>() {
        response.remove_header(&name);
    }
    let is_of_the_hop =
        |name: &&HeaderName| matches!(name.as_str(), "keep-alive" | "proxy-connection" | "te");
    while let Some(name) = response.headers.keys().find(is_of_the_hop).cloned() {
        response.remove_header(&name);
    }
    // HTTP/2 clients refuse what HTTP/1 ones overlook.
    if client == Version::HTTP_2
        && let Some(length) = response.remove_header(&CONTENT_LENGTH)
        && response.status != 204
    {
        let _ = response.insert_header(CONTENT_LENGTH, length);
    }
    // pingora would send chunks even over HTTP/1.0, which nginx speaks to its upstreams by default.
    if client < Version::HTTP_11 {
        response.remove_header(&TRANSFER_ENCODING);
    }
    response.set_version(Version::HTTP_11);
}
