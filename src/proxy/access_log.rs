//! One JSON line for a request, with the reason if it was blocked.

use std::net::IpAddr;

use jiff::Timestamp;
use pingora::proxy::Session;
use serde::Serialize;

use super::Passage;
use super::refusal::Kind;
use crate::config::AccessLog;
use crate::gate::arrival::Arrival;
use crate::gate::finding::{Grounds, Outcome};
use crate::system::log::ACCESS;

/// Bytes of a visitor's text in one field.
const LONGEST: usize = 1024;

#[derive(Serialize)]
struct Line<'a> {
    at: Timestamp,
    /// In a dry run, what it would have been.
    verdict: Outcome,
    /// What was blocked: `request`, `login`, `journal` or `stream`.
    blocked: Option<&'static str>,
    site: Option<&'a str>,
    host: &'a str,
    method: Option<&'a str>,
    /// Without the query, which often holds tokens.
    path: &'a str,
    address: Option<IpAddr>,
    user: Option<&'a str>,
    #[serde(flatten)]
    grounds: &'a Grounds,
    status: Option<u16>,
    dry_run: bool,
    duration_ms: Option<u128>,
}

pub fn write(session: &Session, passage: &Passage) {
    let refusal = passage.refusal.as_deref();
    match passage.config.access_log {
        // The admin listener's requests have no client.
        AccessLog::All if passage.client.is_some() => {}
        AccessLog::Blocked if refusal.is_some() => {}
        _ => return,
    }
    let request = session.req_header();
    let (authority, target) =
        (super::authority(request), String::from_utf8_lossy(request.raw_path()));
    let line =
        Line::new(passage.arrival.as_deref(), refusal.map(|refusal| &refusal.grounds), &target);
    let (blocked, user) = match refusal.map(|refusal| &refusal.kind) {
        Some(Kind::Request) => (Some("request"), line.user),
        Some(Kind::Login(user)) => (Some("login"), Some(cut(&user.name))),
        Some(Kind::Hidden) => (Some("journal"), line.user),
        None => (None, line.user),
    };
    let line = Line {
        blocked,
        user,
        host: cut(authority.to_str().unwrap_or_default()),
        method: Some(cut(request.method.as_str())),
        address: passage.client.map(|client| client.address),
        status: session.response_written().map(|head| head.status.as_u16()),
        duration_ms: Some(passage.started.elapsed().as_millis()),
        ..line
    };
    line.write();
}

/// For an open exchange that a new ban ended.
pub fn write_cut(arrival: &Arrival, grounds: &Grounds) {
    Line {
        blocked: Some("stream"),
        ..Line::new(Some(arrival), Some(grounds), &arrival.visit.target)
    }
    .write();
}

impl<'a> Line<'a> {
    fn new(arrival: Option<&'a Arrival>, grounds: Option<&'a Grounds>, target: &'a str) -> Self {
        Self {
            at: Timestamp::now(),
            verdict: if grounds.is_some() { Outcome::Block } else { Outcome::Pass },
            blocked: None,
            site: arrival.map(|arrival| &*arrival.site.rules.name),
            host: arrival.map_or("", |arrival| &arrival.visit.host),
            method: None,
            path: cut(target.split('?').next().unwrap_or_default()),
            address: arrival.map(|arrival| arrival.visit.address),
            user: arrival
                .and_then(|arrival| arrival.visit.user_behind(grounds, &arrival.site))
                .map(|user| cut(&user.name)),
            grounds: grounds.unwrap_or(&Grounds::NONE),
            status: None,
            dry_run: arrival.is_some_and(|arrival| arrival.site.dry_run),
            duration_ms: None,
        }
    }

    fn write(&self) {
        if let Ok(json) = serde_json::to_vec(self) {
            ACCESS.line(&json);
        }
    }
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST)]
}
