//! The gate's own requests to an upstream.

use std::future::poll_fn;
use std::time::Duration;

use pingora::http::{RequestHeader, ResponseHeader};

use super::{Session, Upstream, UpstreamError};

const LARGEST_BODY: usize = 1 << 20;

pub struct Fetched {
    pub header: Box<ResponseHeader>,
    /// `None` if it was larger than [`LARGEST_BODY`].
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
        session.finish().into_iter().for_each(|connection| self.release(connection));
        Ok(Fetched { header, body: Some(body) })
    }
}
