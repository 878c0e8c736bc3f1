//! Keeps other pages from reading the console, framing it, or acting in it.
//!
//! A journal on a sibling subdomain is the same site to a browser, so SameSite cookies are no
//! defence. A POST must come from the very same origin, and carry a token from one of our pages.

use std::sync::LazyLock;

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_SECURITY_POLICY, HOST, ORIGIN, REFERRER_POLICY, X_FRAME_OPTIONS};
use http::{HeaderMap, HeaderName, StatusCode};
use jiff::Timestamp;
use ring::digest::{SHA256, digest};

use super::ConsoleError;
use super::view::STYLE;
use crate::session::mark::MarkKeys;

/// How long a form's token is valid, in seconds.
const LIFETIME: i64 = 7 * 86_400;

static POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = BASE64_STANDARD.encode(digest(&SHA256, STYLE.as_bytes()));
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    )
});

pub async fn protect(request: Request, next: Next) -> Response {
    let response = match request.method().is_safe() || is_same_origin(request.headers()) {
        true => next.run(request).await,
        false => ConsoleError::new(
            StatusCode::FORBIDDEN,
            "That came from another page, so nothing was changed.",
        )
        .into_response(),
    };
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY.as_str()),
        (X_FRAME_OPTIONS, "DENY"),
        (REFERRER_POLICY, "same-origin"),
        (HeaderName::from_static("cross-origin-opener-policy"), "same-origin"),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ];
    (headers, response).into_response()
}

/// Checks `Sec-Fetch-Site` and `Origin`. If a browser omits them, the form's token is the defence.
fn is_same_origin(headers: &HeaderMap) -> bool {
    let text = |name: HeaderName| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let site = text(HeaderName::from_static("sec-fetch-site"));
    let is_own = |origin: &str| {
        let ((scheme, origin), host) = origin.split_once("://").zip(text(HOST))?;
        let usual_port = if scheme == "https" { ":443" } else { ":80" };
        // A proxy in front may have dropped the port from Host.
        let portless = origin.rsplit_once(':').map(|(name, _)| name).filter(|_| site.is_some());
        let host = host.strip_suffix(usual_port).unwrap_or(host);
        Some(
            [Some(origin), portless]
                .iter()
                .flatten()
                .any(|origin| origin.eq_ignore_ascii_case(host)),
        )
    };
    site.is_none_or(|site| site == "same-origin")
        && text(ORIGIN).is_none_or(|origin| is_own(origin) == Some(true))
}

pub fn token(keys: &MarkKeys, person: &str) -> String {
    keys.sign(&format!("form {person}"), Timestamp::now().as_second() + LIFETIME)
}

pub fn check(keys: &MarkKeys, person: &str, token: &str) -> Result<(), ConsoleError> {
    let stale =
        "This form was too old, so nothing was changed. Go back, reload the page, and try again.";
    let is_good = keys.verifies(&format!("form {person}"), token, Timestamp::now());
    if is_good { Ok(()) } else { Err(ConsoleError::new(StatusCode::FORBIDDEN, stale)) }
}
