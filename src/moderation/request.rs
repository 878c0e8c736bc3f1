//! Parses a moderator's request from text.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Refused, Result};
use crate::config::Config;
use crate::core::address::{AddressError, AddressRange};
use crate::core::ban::{Ban, LONGEST_REASON, Subject};
use crate::core::name::trim_blank;
use crate::core::scope::Scope;
use crate::formats::problem::Quoted;
use crate::formats::quantity::Span;

pub struct BanRequest {
    pub scope: Scope,
    pub ban: Ban,
    /// Go ahead even if the ban could lock people out.
    pub force: bool,
}

/// A field that is `None` is left unchanged.
#[derive(Clone, Default)]
pub struct BanEdit {
    pub reason: Option<Arc<str>>,
    pub until: Option<Option<Timestamp>>,
    pub posting_only: Option<bool>,
}

impl BanEdit {
    pub fn apply(self, ban: Ban) -> Ban {
        let reason = self.reason.unwrap_or(ban.reason);
        let posting_only = self.posting_only.unwrap_or(ban.posting_only);
        Ban { reason, until: self.until.unwrap_or(ban.until), posting_only, ..ban }
    }
}

pub(super) fn check_reason(ban: &Ban) -> Result<()> {
    let too_long =
        || Refused::Invalid(format!("a reason may have {LONGEST_REASON} characters at most"));
    ban.reason.chars().nth(LONGEST_REASON).map_or(Ok(()), |_| Err(too_long()))
}

/// No scope means global.
pub fn parse_scope(text: Option<&str>, config: &Config) -> Result<Scope> {
    let Some(text) = text else { return Ok(Scope::Global) };
    let invalid = |hint| Refused::Invalid(format!("{} is not a scope: {hint}", Quoted(text)));
    Ok(config.canonical(&text.parse().map_err(invalid)?))
}

/// `None` if neither is given.
pub fn parse_subject(user: Option<&str>, ip: Option<&str>) -> Result<Option<Subject>> {
    let subject = match (user, ip) {
        (None, None) => return Ok(None),
        (Some(user), None) => Subject::user(user).map_err(|error| error.to_string()),
        (None, Some(ip)) => AddressRange::entered(trim_blank(ip))
            .map(Subject::Addresses)
            .map_err(|error| format!("cannot use {}: {error}; {}", Quoted(ip), AddressError::HINT)),
        (Some(_), Some(_)) => Err("give `user` or `ip`, and not both".into()),
    };
    subject.map(Some).map_err(Refused::Invalid)
}

/// The same for a query, in which a bare IPv6 address is that one address.
pub fn parse_filter(user: Option<&str>, ip: Option<&str>) -> Result<Option<Subject>> {
    let as_written = ip.and_then(|ip| trim_blank(ip).parse().ok()).map(Subject::Addresses);
    Ok(parse_subject(user, ip)?.map(|subject| as_written.unwrap_or(subject)))
}

pub fn parse_visitor(text: &str) -> Result<Subject> {
    let invalid =
        |hint| Refused::Invalid(format!("{} is not a visitor's label: {hint}", Quoted(text)));
    text.parse().map(Subject::Visitor).map_err(invalid)
}

/// When a ban of this length, or `forever`, would end.
pub fn end_after(length: &str) -> Result<Option<Timestamp>> {
    if length == "forever" {
        return Ok(None);
    }
    let invalid = |hint: &dyn std::fmt::Display| {
        Refused::Invalid(format!("a ban cannot last {}: {hint}, or forever", Quoted(length)))
    };
    let Span(length) = length.parse().map_err(|hint| invalid(&hint))?;
    let end = Timestamp::now().as_millisecond() + length.as_millis() as i64;
    Timestamp::from_millisecond(end).map(Some).map_err(|error| invalid(&error))
}
