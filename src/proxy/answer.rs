//! The answers that the gate writes itself.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, SET_COOKIE};
use http::{HeaderValue, Method, StatusCode};
use pingora::Result;
use pingora::http::ResponseHeader;
use pingora::proxy::Session;

use crate::config::Page;

/// How long an unwanted body is read and dropped before the connection closes.
const LINGER: Duration = Duration::from_secs(2);

pub struct Answer {
    pub page: Page,
    pub cookies: Vec<HeaderValue>,
}

impl From<Page> for Answer {
    fn from(page: Page) -> Self {
        Self { page, cookies: Vec::new() }
    }
}

impl Answer {
    /// For a request that is at fault itself.
    pub fn to_faulty(status: StatusCode) -> Self {
        Page::built_in(
            status,
            "The request could not be understood",
            "Please go back and try again.",
        )
        .into()
    }

    /// Has the connection close after it. Does nothing if another answer has begun.
    pub async fn write(self, session: &mut Session) -> Result<()> {
        let Self { page, cookies } = self;
        let mut head = ResponseHeader::build(page.status, Some(6))?;
        head.insert_header(CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"))?;
        head.insert_header(CONTENT_LENGTH, page.body.len())?;
        head.insert_header(CACHE_CONTROL, HeaderValue::from_static("no-store"))?;
        for cookie in cookies {
            head.append_header(SET_COOKIE, cookie)?;
        }
        let body =
            if session.req_header().method == Method::HEAD { Bytes::new() } else { page.body };
        session.write_error_response(head, body).await
    }
}

/// Closing a socket with unread bytes resets it, and a browser that is still uploading would then
/// show its own error in place of the page.
pub async fn linger(session: &mut Session) {
    if session.response_written().is_some_and(|head| !head.status.is_informational()) {
        let _ = tokio::time::timeout(LINGER, async {
            while let Ok(Some(_)) = session.read_request_body().await {}
        })
        .await;
    }
}
