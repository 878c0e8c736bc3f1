//! The gate's own requests to an upstream.

use std::future::poll_fn;
use std::time::Duration;

use http::header::AUTHORIZATION;
use pingora::http::{RequestHeader, ResponseHeader};

use super::decode::decode;
use super::{Session, Upstream, UpstreamError};

const LARGEST_BODY: usize = 1 << 20;

pub struct Fetched {
    pub header: Box<ResponseHeader>,
    /// Decoded. `None` if it was larger than [`LARGEST_BODY`], before or after.
    pub body: Option<Vec<u8>>,
}

impl Upstream {
    /// Sends a request that has no body and may be repeated. The caller limits the total time.
    pub async fn fetch(
        &self,
        request: RequestHeader,
        add_lines: impl FnOnce(&mut Vec<u8>),
        connect_timeout: Duration,
    ) -> Result<Fetched, UpstreamError> {
        // NTLM and Negotiate log the connection in, so nobody else may be given it.
        let is_shareable = request.headers.get_all(AUTHORIZATION).iter().all(|credentials| {
            credentials.as_bytes().starts_with(b"Basic ")
                || credentials.as_bytes().starts_with(b"Bearer ")
        });
        let connection = self.connect(connect_timeout).await?;
        let mut session = Session::start(connection, Box::new(request), add_lines, true)?;
        let header = loop {
            match session.header().await {
                Ok(header) if header.status == 101 => return Err(UpstreamError::bad_upgrade()),
                Ok(header) if header.status.is_informational() => {}
                Ok(header) => break header,
                Err(error) => session.retry(error, self, connect_timeout).await?,
            }
        };
        let mut body = Vec::new();
        while session.has_more_body() {
            poll_fn(|cx| session.poll_body(cx).map_ok(|chunk| body.extend(chunk))).await?;
            if body.len() > LARGEST_BODY {
                return Ok(Fetched { header, body: None });
            }
        }
        if let Some(connection) = session.finish().filter(|_| is_shareable) {
            self.release(connection);
        }
        Ok(Fetched { body: decode(&header.headers, body, LARGEST_BODY)?, header })
    }
}
