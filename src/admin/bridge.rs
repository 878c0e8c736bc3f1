//! Carries a request from pingora to axum's routes, and the answer back.

use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, EXPECT, SET_COOKIE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, Request};
use pingora::http::ResponseHeader;
use pingora::protocols::http::ServerSession;
use pingora::{ErrorType, OrErr, Result};
use tokio::runtime::Handle;
use tower::ServiceExt;

/// A body is read no further than one byte past this, and each route refuses less.
pub const LARGEST_BODY: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(20);

pub async fn read(session: &mut ServerSession) -> Result<Request<Body>> {
    let mut body = Vec::new();
    let reading = async {
        if session.req_header().headers.contains_key(EXPECT) {
            session.write_continue_response().await?;
        }
        while body.len() <= LARGEST_BODY
            && let Some(bytes) = session.read_request_body().await?
        {
            body.extend_from_slice(&bytes);
        }
        Ok::<_, pingora::BError>(())
    };
    let read = tokio::time::timeout(BODY_TIMEOUT, reading).await;
    read.or_err(ErrorType::ReadTimedout, "body").flatten().map_err(|error| error.into_down())?;
    let (head, mut request) = (session.req_header(), Request::new(Body::from(body)));
    (*request.method_mut(), *request.uri_mut()) = (head.method.clone(), head.uri.clone());
    *request.headers_mut() = head.headers.clone();
    Ok(request)
}

pub async fn answer(
    session: &mut ServerSession,
    runtime: &Handle,
    routes: &Router,
    request: Request<Body>,
    set_cookies: &[HeaderValue],
) -> Result<()> {
    let (is_head, routes) = (request.method() == Method::HEAD, routes.clone());
    // It runs to its end even if the client leaves, so no change is left half announced.
    let answered = runtime.spawn(async move {
        let Ok(response) = routes.oneshot(request).await;
        let (head, body) = response.into_parts();
        (head, to_bytes(body, usize::MAX).await.unwrap_or_default())
    });
    let (parts, body) = answered.await.or_err(ErrorType::InternalError, "handler")?;
    let mut head = ResponseHeader::from(parts);
    if !is_head {
        head.insert_header(CONTENT_LENGTH, body.len())?;
    }
    head.insert_header(CACHE_CONTROL, "no-store")?;
    head.insert_header(X_CONTENT_TYPE_OPTIONS, "nosniff")?;
    for cookie in set_cookies {
        head.append_header(SET_COOKIE, cookie)?;
    }
    session.write_response_header(Box::new(head)).await?;
    session.write_response_body(body, true).await
}
