//! The answers that the gate writes itself.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Method, StatusCode};
use pingora::Result;
use pingora::http::ResponseHeader;
use pingora::proxy::Session;

use crate::config::Page;

/// How long an unwanted body is read and dropped before the connection closes.
const LINGER: Duration = Duration::from_secs(2);

/// For a request that is at fault itself.
pub fn refusal(status: StatusCode) -> Page {
    Page::built_in(status, "The request could not be understood", "Please go back and try again.")
}

/// Writes `page` and has the connection close. Does nothing if an answer has begun.
pub async fn write(session: &mut Session, page: &Page) -> Result<()> {
    let mut head = ResponseHeader::build(page.status, Some(6))?;
    head.insert_header(CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"))?;
    head.insert_header(CONTENT_LENGTH, page.body.len())?;
    head.insert_header(CACHE_CONTROL, HeaderValue::from_static("no-store"))?;
    let body =
        if session.req_header().method == Method::HEAD { Bytes::new() } else { page.body.clone() };
    session.write_error_response(head, body).await
}

/// Closing a socket with unread bytes resets it, and a browser that is still uploading would then
/// show its own error in place of the page.
pub async fn linger(session: &mut Session) {
    let has_page = session.response_written().is_some_and(|head| head.status.as_u16() >= 400);
    if has_page && !session.is_body_done() {
        let _ = tokio::time::timeout(LINGER, async {
            while let Ok(Some(_)) = session.read_request_body().await {}
        })
        .await;
    }
}
