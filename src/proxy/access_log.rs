//! One JSON line for a request, with the reason if it was blocked.

use std::net::IpAddr;

use http::StatusCode;
use jiff::Timestamp;
use serde::Serialize;

use super::judge::DenialKind;
use super::report::Report;
use crate::config::AccessLog;
use crate::gate::ban_details::{BanDetails, Outcome};
use crate::gate::context::RequestContext;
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
    method: &'a str,
    /// Without the query, which often holds tokens.
    path: &'a str,
    address: IpAddr,
    user: Option<&'a str>,
    #[serde(flatten)]
    details: &'a BanDetails,
    status: Option<u16>,
    dry_run: bool,
    duration_ms: u128,
}

pub fn write(context: &RequestContext, report: &Report, status: Option<StatusCode>) {
    let denial = report.denial.as_deref();
    match context.config.access_log {
        AccessLog::All => {}
        AccessLog::Blocked if denial.is_some() => {}
        AccessLog::Blocked | AccessLog::Off => return,
    }
    let details = denial.map(|denial| &denial.details);
    let user = context.reported_user(details);
    let (blocked, user) = match denial.map(|denial| &denial.kind) {
        Some(DenialKind::Request) => (Some("request"), user),
        Some(DenialKind::Login(user)) => (Some("login"), Some(user)),
        Some(DenialKind::Hidden) => (Some("journal"), user),
        Some(DenialKind::Stream) => (Some("stream"), user),
        None => (None, user),
    };
    let line = Line {
        at: Timestamp::now(),
        verdict: if denial.is_some() { Outcome::Block } else { Outcome::Pass },
        blocked,
        site: context.site.map(|site| &*site.rules.name),
        host: cut(context.authority.to_str().unwrap_or_default()),
        method: cut(context.method.as_str()),
        path: cut(context.target.split('?').next().unwrap_or_default()),
        address: context.client.address,
        user: user.map(|user| cut(&user.name)),
        details: details.unwrap_or(&BanDetails::NONE),
        status: status.map(|status| status.as_u16()),
        dry_run: context.is_dry_run() && !report.is_enforced,
        duration_ms: report.started.elapsed().as_millis(),
    };
    if let Ok(json) = serde_json::to_vec(&line) {
        ACCESS.line(&json);
    }
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST)]
}
