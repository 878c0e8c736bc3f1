//! One JSON line for a request, with the reason if it was blocked.

use std::net::IpAddr;

use jiff::Timestamp;
use pingora::proxy::Session;
use serde::Serialize;

use super::Passage;
use crate::config::AccessLog;
use crate::gate::finding::{Grounds, Outcome};
use crate::system::log::ACCESS;

/// Bytes of a visitor's text in one field.
const LONGEST: usize = 1024;

#[derive(Serialize)]
struct Line<'a> {
    at: Timestamp,
    /// In a dry run, what it would have been.
    verdict: Outcome,
    site: Option<&'a str>,
    host: &'a str,
    method: &'a str,
    /// Without the query, which often holds tokens.
    path: &'a str,
    address: Option<IpAddr>,
    user: Option<&'a str>,
    #[serde(flatten)]
    grounds: &'a Grounds,
    status: Option<u16>,
    dry_run: bool,
    duration_ms: u128,
}

pub fn write(session: &Session, passage: &Passage) {
    match passage.config.access_log {
        AccessLog::All => {}
        AccessLog::Blocked if passage.grounds.is_some() => {}
        _ => return,
    }
    let (request, arrival) = (session.req_header(), passage.arrival.as_ref());
    let (authority, target) =
        (super::authority(request), String::from_utf8_lossy(request.raw_path()));
    let grounds = passage.grounds.as_deref();
    let user = arrival.and_then(|arrival| arrival.visit.user_behind(grounds));
    let line = Line {
        at: Timestamp::now(),
        verdict: if grounds.is_some() { Outcome::Block } else { Outcome::Pass },
        site: arrival.map(|arrival| arrival.site.rules.name.as_str()),
        host: cut(authority.to_str().unwrap_or_default()),
        method: cut(request.method.as_str()),
        path: cut(target.split('?').next().unwrap_or_default()),
        address: passage.client.map(|client| client.address),
        user: user.map(|user| cut(&user.name)),
        grounds: grounds.unwrap_or(&Grounds::NONE),
        status: session.response_written().map(|head| head.status.as_u16()),
        dry_run: arrival.is_some_and(|arrival| arrival.site.dry_run),
        duration_ms: passage.started.elapsed().as_millis(),
    };
    if let Ok(json) = serde_json::to_vec(&line) {
        ACCESS.line(&json);
    }
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST)]
}
