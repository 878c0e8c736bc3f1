//! The gate's own questions to an upstream.

use std::time::Duration;

use pingora::connectors::http::v1::Connector;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::upstreams::peer::Peer;
use pingora::{Error, ErrorType, OrErr, Result};
use tokio::sync::OnceCell;

use super::Upstream;

const LARGEST_BODY: usize = 1 << 20;

/// Made on first use and on another thread, because making it reads the system's certificates.
static CONNECTOR: OnceCell<Connector> = OnceCell::const_new();

pub struct Fetched {
    pub head: Box<ResponseHeader>,
    /// `None` if it was larger than [`LARGEST_BODY`].
    pub body: Option<Vec<u8>>,
}

impl Upstream {
    /// Sends a request without a body. The caller limits the total time.
    pub async fn fetch(
        &self,
        request: &RequestHeader,
        connect_timeout: Duration,
    ) -> Result<Fetched> {
        let made = CONNECTOR
            .get_or_try_init(|| tokio::task::spawn_blocking(|| Connector::new(None)))
            .await;
        let connector = made.or_err(ErrorType::InternalError, "no connector")?;
        let mut attempts = 0;
        loop {
            attempts += 1;
            let peer = self.peer(connect_timeout).await?;
            let (mut session, reused) = match connector.get_http_session(&peer).await {
                Err(_) if self.has_another(&peer, attempts) => continue,
                connected => connected?,
            };
            let head = async {
                session.write_request_header(Box::new(request.clone())).await?;
                loop {
                    let head = session.read_resp_header_parts().await?;
                    if !head.status.is_informational() {
                        return Ok::<_, Box<Error>>(head);
                    }
                }
            };
            let head = match head.await {
                // The upstream had just closed that pooled connection.
                Err(_) if reused && attempts < 4 => continue,
                head => head?,
            };
            let mut body = Vec::new();
            while let Some(bytes) = session.read_body_ref().await? {
                if body.len() + bytes.len() > LARGEST_BODY {
                    return Ok(Fetched { head, body: None });
                }
                body.extend_from_slice(bytes);
            }
            connector.release_http_session(session, &peer, peer.idle_timeout()).await;
            return Ok(Fetched { head, body: Some(body) });
        }
    }
}
