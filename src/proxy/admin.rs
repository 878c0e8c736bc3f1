//! Carries a request to the gate's own pages, and the response back.

use std::future::poll_fn;
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http::header::EXPECT;
use http::{Request, Response, StatusCode};
use pingora::http::{RequestHeader, ResponseHeader};

use crate::admin::{Admin, LARGEST_BODY};
use crate::downstream::{ClientError, Downstream};
use crate::gate::client::Client;

const BODY_TIMEOUT: Duration = Duration::from_secs(20);

/// For a request to the admin listener.
pub async fn serve(
    admin: &Admin,
    downstream: &mut dyn Downstream,
    header: &RequestHeader,
    client: Client,
) -> Result<(), ClientError> {
    let request = read(downstream, header).await?;
    write(downstream, admin.serve(request, client).await)
}

/// The body is read no further than one piece past [`LARGEST_BODY`].
pub async fn read(
    downstream: &mut dyn Downstream,
    header: &RequestHeader,
) -> Result<Request<Body>, ClientError> {
    if header.headers.contains_key(EXPECT) {
        let interim = ResponseHeader::build(StatusCode::CONTINUE, Some(0))?;
        downstream.write_header(Box::new(interim), false)?;
    }
    let mut body = Vec::new();
    let reading = async {
        poll_fn(|cx| downstream.poll_flush(cx)).await?;
        while body.len() <= LARGEST_BODY && downstream.has_more_body() {
            body.extend(poll_fn(|cx| downstream.poll_body(cx)).await?.unwrap_or_default());
        }
        Ok(())
    };
    tokio::time::timeout(BODY_TIMEOUT, reading).await.unwrap_or(Err(ClientError::TIMED_OUT))?;
    Ok(Request::from_parts(header.as_owned_parts(), body.into()))
}

pub fn write(
    downstream: &mut dyn Downstream,
    response: Response<Bytes>,
) -> Result<(), ClientError> {
    let (parts, body) = response.into_parts();
    downstream.respond(parts.into(), &body)
}
