//! A request over HTTP/1, on pingora's server session.

use std::future::poll_fn;
use std::mem;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{StatusCode, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::v1::server::HttpSession;
use tokio::sync::watch;
use tokio::time::{Interval, interval, timeout};

use super::socket::ClientSocket;
use super::{ClientError, Downstream, is_interim, take_header};
use crate::transport::{poll_once, queue};

/// How long an unwanted body is read and dropped before the connection closes.
pub(super) const LINGER: Duration = Duration::from_secs(2);
const CLOSE_CHECK: Duration = Duration::from_millis(200);

pub struct Http1<'c> {
    session: HttpSession,
    socket: &'c ClientSocket,
    /// While it is true, each response closes its connection.
    stopping: &'c watch::Receiver<bool>,
    version: Version,
    response: Response,
    /// Nothing is known to follow the request's header.
    is_header_only: bool,
    /// The bytes after the header that the session was given with it.
    held: usize,
    /// When to look for the close of a client that has sent too much for the gate to read on.
    close_check: Option<Interval>,
}

#[derive(PartialEq)]
enum Response {
    Unfinished,
    /// Only the close will tell the client where the body ends.
    UntilClose,
    Complete,
    /// It is complete and sent, and the sending half is closed.
    ShutDown,
}

impl<'c> Http1<'c> {
    pub fn new(socket: &'c ClientSocket, stopping: &'c watch::Receiver<bool>) -> Self {
        let mut session = HttpSession::new(socket.http1_stream());
        // Time limits are the caller's, and so is what follows an early response.
        session.set_read_timeout(None);
        session.set_close_on_response_before_downstream_finish(false);
        session.set_pipelining_enabled(true);
        let (version, response) = (Version::HTTP_11, Response::Unfinished);
        Self {
            session,
            socket,
            stopping,
            version,
            response,
            is_header_only: false,
            held: 0,
            close_check: None,
        }
    }

    /// Reads a header of at most `largest` bytes. pingora's own limit is 1 MiB, and cannot be set.
    pub async fn read_request(
        &mut self,
        largest: usize,
    ) -> Result<Box<RequestHeader>, ClientError> {
        let start = self.socket.with_io(|io| {
            io.read_limit = Some(largest.saturating_sub(io.unread.len()));
            mem::take(&mut io.unread)
        });
        let start_size = start.len();
        self.session.set_pipelined_prefix(start);
        let read = self.session.read_request().await;
        let is_full = self.socket.with_io(|io| io.read_limit.take() == Some(0));
        let too_large = ClientError::BadRequest(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
        let size = match read.map_err(ClientError::from) {
            Ok(Some(size)) if size > largest => return Err(too_large),
            Ok(Some(size)) => size,
            Err(ClientError::Gone) if is_full => return Err(too_large),
            Ok(None) => return Err(ClientError::Gone),
            Err(error) => return Err(error),
        };
        self.held = start_size.saturating_sub(size);
        // This also has pingora settle the body's framing, while it still has the header.
        self.is_header_only = self.session.is_body_done() && self.held == 0;
        self.version = self.session.req_header().version;
        Ok(take_header(self.session.req_header_mut()))
    }

    /// Sends the rest of the response, and returns whether the connection can take another request.
    pub async fn finish(&mut self, stall_timeout: Duration) -> bool {
        let at_once = self.poll_flush(&mut Context::from_waker(Waker::noop()));
        let is_sent = match self.response {
            Response::Complete | Response::ShutDown if at_once.is_pending() => {
                let flush = timeout(stall_timeout, poll_fn(|cx| self.poll_flush(cx)));
                Box::pin(flush).await == Ok(Ok(()))
            }
            _ => at_once == Poll::Ready(Ok(())),
        };
        // A download that is cut must not go on from the kernel's buffer, nor look complete.
        if !is_sent || self.response == Response::UntilClose {
            self.socket.reset_on_close();
            return false;
        }
        if self.response == Response::ShutDown && (!self.is_header_only || self.socket.has_unread())
        {
            Box::pin(self.socket.linger(LINGER, stall_timeout)).await;
        }
        self.response == Response::Complete
    }

    /// After [`finish`](Self::finish): hands back to the socket what was read of the next request.
    pub fn release(self) -> bool {
        let Ok(Some(reusable)) = queue(self.session.reuse()) else { return false };
        if let (_, Some(mut next)) = reusable.into_parts() {
            self.socket.with_io(|io| {
                next.extend_from_slice(&io.unread);
                io.unread = next;
            });
        }
        true
    }
}

impl Downstream for Http1<'_> {
    fn has_more_body(&mut self) -> bool {
        !self.session.is_body_done()
    }

    fn poll_body(&mut self, cx: &mut Context) -> Poll<Result<Option<Bytes>, ClientError>> {
        poll_once(self.session.read_body_bytes(), cx).map_err(Into::into)
    }

    fn poll_closed(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>> {
        if !ready!(self.socket.poll_closed(self.held, cx))? {
            let check = self.close_check.get_or_insert_with(|| interval(CLOSE_CHECK));
            while !self.socket.is_closed(cx) {
                ready!(check.poll_tick(cx));
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Only a write tells a closed connection from a half-closed one. Every response begins with the
    /// same byte, so that can be sent early, and a client that has left then resets the connection.
    fn probe(&mut self) -> Result<(), ClientError> {
        if self.status().is_none() {
            self.socket.write_ahead(b'H');
        }
        if self.socket.is_reset() { Err(ClientError::Gone) } else { Ok(()) }
    }

    fn copy_header(&self, header: &ResponseHeader) -> Box<ResponseHeader> {
        Box::new(header.clone())
    }

    fn write_header(
        &mut self,
        mut header: Box<ResponseHeader>,
        has_body: bool,
    ) -> Result<(), ClientError> {
        header.set_version(Version::HTTP_11);
        let takes_chunks = self.version == Version::HTTP_11;
        if is_interim(header.status) {
            // HTTP/1.0 has no interim responses.
            if takes_chunks {
                queue(self.session.write_response_header(header))?;
            }
            return Ok(());
        }
        if header.status == StatusCode::SWITCHING_PROTOCOLS {
            self.is_header_only = false;
        } else if !header.headers.contains_key(CONTENT_LENGTH) {
            if !takes_chunks {
                header.remove_header(&TRANSFER_ENCODING);
            } else if has_body && !header.headers.contains_key(TRANSFER_ENCODING) {
                header.insert_header(TRANSFER_ENCODING, "chunked")?;
            }
            if has_body && !ends_in_chunked(&header) {
                self.response = Response::UntilClose;
            }
        }
        if self.session.will_keepalive()
            && (self.response == Response::UntilClose
                || self.has_more_body()
                || *self.stopping.borrow())
        {
            self.close_after_response();
        }
        queue(self.session.write_response_header(header))?;
        if has_body { Ok(()) } else { self.end_body() }
    }

    fn write_body(&mut self, chunk: &[u8]) -> Result<(), ClientError> {
        // An empty chunk would end a chunked body.
        if !chunk.is_empty() {
            queue(self.session.write_body(chunk))?;
        }
        Ok(())
    }

    fn end_body(&mut self) -> Result<(), ClientError> {
        queue(self.session.finish_body())?;
        self.response = Response::Complete;
        Ok(())
    }

    fn poll_ready(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>> {
        self.socket.poll_ready(cx).map_err(Into::into)
    }

    fn poll_flush(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>> {
        ready!(self.socket.poll_flush(cx))?;
        if self.response == Response::Complete && !self.session.will_keepalive() {
            ready!(self.socket.poll_shutdown(cx))?;
            self.response = Response::ShutDown;
        }
        Poll::Ready(Ok(()))
    }

    fn close_after_response(&mut self) {
        self.session.set_server_keepalive(None);
    }

    fn status(&self) -> Option<StatusCode> {
        let status = self.session.response_written().map(|header| header.status);
        status.filter(|&status| !is_interim(status))
    }
}

fn ends_in_chunked(header: &ResponseHeader) -> bool {
    let line = header.headers.get_all(TRANSFER_ENCODING).into_iter().next_back();
    let last = line.and_then(|line| line.as_bytes().rsplit(|&byte| byte == b',').next());
    last.is_some_and(|coding| coding.trim_ascii().eq_ignore_ascii_case(b"chunked"))
}
