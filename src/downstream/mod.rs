//! The client's side of one request, over HTTP/1 or HTTP/2. pingora parses and frames it.

pub mod http1;
pub mod http2;
pub mod socket;

use std::task::{Context, Poll};

use bytes::Bytes;
use http::StatusCode;
use pingora::http::{RequestHeader, ResponseHeader};

/// A request whose header has been read.
///
/// Writes are queued and never wait, so the request's body can be read while the client is slow to
/// take the response. Ask [`poll_ready`](Self::poll_ready) before each piece of a body.
pub trait Downstream: Send {
    fn has_more_body(&mut self) -> bool;

    /// The next piece of the request's body, which may be empty, or `None` at its end.
    fn poll_body(&mut self, cx: &mut Context) -> Poll<Result<Option<Bytes>, ClientError>>;

    /// For while the body is not being read. Ready when the client has closed its sending half,
    /// after which it may or may not still be there.
    fn poll_closed(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>>;

    /// For a client that has closed its half: fails if it has been found to be gone. Flush after it.
    fn probe(&mut self) -> Result<(), ClientError>;

    /// pingora's sessions cannot hand a response's header over, so this copies what the client needs.
    fn copy_header(&self, header: &ResponseHeader) -> Box<ResponseHeader>;

    /// An interim or final response. One without a body is then complete.
    fn write_header(
        &mut self,
        header: Box<ResponseHeader>,
        has_body: bool,
    ) -> Result<(), ClientError>;

    fn write_body(&mut self, chunk: &[u8]) -> Result<(), ClientError>;

    /// Without this call, the client can tell that the response was cut short.
    fn end_body(&mut self) -> Result<(), ClientError>;

    fn poll_ready(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>>;

    fn poll_flush(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>>;

    /// Has an HTTP/1 connection close after the response, which must not have begun.
    fn close_after_response(&mut self);

    /// The final response's, once it has begun.
    fn status(&self) -> Option<StatusCode>;
}

impl dyn Downstream + '_ {
    /// A whole response. An empty `body` leaves the header's length as it is, as HEAD needs.
    pub fn respond(&mut self, header: ResponseHeader, body: &[u8]) -> Result<(), ClientError> {
        self.write_header(Box::new(header), !body.is_empty())?;
        if !body.is_empty() {
            self.write_body(body)?;
            self.end_body()?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientError {
    /// It has left, or has stopped reading.
    Gone,
    /// Its request is at fault, and gets this status.
    BadRequest(StatusCode),
}

impl ClientError {
    pub const MALFORMED: Self = Self::BadRequest(StatusCode::BAD_REQUEST);
    pub const TIMED_OUT: Self = Self::BadRequest(StatusCode::REQUEST_TIMEOUT);
}

impl From<pingora::BError> for ClientError {
    fn from(error: pingora::BError) -> Self {
        use pingora::ErrorType::{ConnectionClosed, H2Error, ReadError, WriteError};
        match error.etype {
            ConnectionClosed | H2Error | ReadError | WriteError => Self::Gone,
            _ => Self::MALFORMED,
        }
    }
}

impl From<std::io::Error> for ClientError {
    fn from(_: std::io::Error) -> Self {
        Self::Gone
    }
}

impl From<h2::Error> for ClientError {
    fn from(_: h2::Error) -> Self {
        Self::Gone
    }
}

/// Whether more responses to the same request follow this one.
pub fn is_interim(status: StatusCode) -> bool {
    status.is_informational() && status != StatusCode::SWITCHING_PROTOCOLS
}

/// Moves the header out of a session, and leaves what pingora needs to frame the response.
fn take_header(request: &mut RequestHeader) -> Box<RequestHeader> {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    (parts.method, parts.version) = (request.method.clone(), request.version);
    if let Some(upgrade) = request.headers.get(http::header::UPGRADE) {
        parts.headers.insert(http::header::UPGRADE, upgrade.clone());
    }
    Box::new(std::mem::replace(request, parts.into()))
}
