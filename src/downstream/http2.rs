//! A request over HTTP/2, on pingora's server session. The connection's own task does the sending.

use std::future::poll_fn;
use std::mem;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::{Reason, SendStream};
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::v2::server::HttpSession;
use tokio::time::timeout;

use super::http1::LINGER;
use super::{ClientError, Downstream, is_interim, take_header};
use crate::transport::poll_once;

pub struct Http2 {
    session: HttpSession,
    has_more_body: bool,
    /// Taken from the session, whose own writes would hold it while they wait for the client.
    response: Option<SendStream<Bytes>>,
    /// The last piece is held until the next call, so that one frame can carry it and the end.
    held: Bytes,
    /// Something has been sent since the client last had room.
    may_be_full: bool,
    is_complete: bool,
}

impl Http2 {
    pub fn new(mut session: HttpSession) -> (Self, Box<RequestHeader>) {
        let has_more_body = !session.is_body_done();
        let request = take_header(session.req_header_mut());
        let (response, held) = (None, Bytes::new());
        let this =
            Self { session, has_more_body, response, held, may_be_full: false, is_complete: false };
        (this, request)
    }

    /// Resets the stream if the response is not complete.
    pub async fn finish(&mut self) {
        if !self.is_complete {
            self.session.shutdown_with_reason(Reason::CANCEL);
        } else if self.has_more_body {
            // Some clients take the reset that ends an upload for a failure of the response.
            let drain = async { while let Ok(Some(_)) = poll_fn(|cx| self.poll_body(cx)).await {} };
            let _ = Box::pin(timeout(LINGER, drain)).await;
        }
    }

    fn send_held(&mut self, is_last: bool) -> Result<(), ClientError> {
        if let Some(stream) = self
            .response
            .as_mut()
            .filter(|_| !self.is_complete && (is_last || !self.held.is_empty()))
        {
            stream.send_data(mem::take(&mut self.held), is_last)?;
            self.may_be_full = !is_last;
        }
        Ok(())
    }
}

impl Downstream for Http2 {
    fn has_more_body(&mut self) -> bool {
        self.has_more_body
    }

    fn poll_body(&mut self, cx: &mut Context) -> Poll<Result<Option<Bytes>, ClientError>> {
        let chunk = ready!(poll_once(self.session.read_body_bytes(), cx))?;
        self.has_more_body = chunk.is_some() && !self.session.is_body_done();
        Poll::Ready(Ok(chunk))
    }

    /// A stream is either open or reset.
    fn poll_closed(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>> {
        match &mut self.response {
            Some(stream) => stream.poll_reset(cx).map(|_| Err(ClientError::Gone)),
            None => poll_once(self.session.idle(), cx).map(|_| Err(ClientError::Gone)),
        }
    }

    fn probe(&mut self) -> Result<(), ClientError> {
        Ok(())
    }

    /// HTTP/2 has no reason phrase, and no letter case in names.
    fn copy_header(&self, header: &ResponseHeader) -> Box<ResponseHeader> {
        Box::new(header.as_owned_parts().into())
    }

    /// pingora's session cannot send an interim response.
    fn write_header(
        &mut self,
        mut header: Box<ResponseHeader>,
        has_body: bool,
    ) -> Result<(), ClientError> {
        if is_interim(header.status) {
            return Ok(());
        }
        // HTTP/2 clients refuse what HTTP/1 ones overlook.
        if header.status == StatusCode::NO_CONTENT {
            header.remove_header(&CONTENT_LENGTH);
        }
        let has_body = has_body && self.session.req_header().method != Method::HEAD;
        self.session.write_response_header(header, !has_body)?;
        (self.response, self.is_complete) = (self.session.take_response_body_writer(), !has_body);
        Ok(())
    }

    fn write_body(&mut self, chunk: &[u8]) -> Result<(), ClientError> {
        self.send_held(false)?;
        self.held = Bytes::copy_from_slice(chunk);
        Ok(())
    }

    fn end_body(&mut self) -> Result<(), ClientError> {
        self.send_held(true)?;
        self.is_complete = true;
        Ok(())
    }

    fn poll_ready(&mut self, cx: &mut Context) -> Poll<Result<(), ClientError>> {
        self.send_held(false)?;
        if let Some(stream) = self.response.as_mut().filter(|_| self.may_be_full) {
            stream.reserve_capacity(1);
            while stream.capacity() == 0 {
                ready!(stream.poll_capacity(cx)).ok_or(ClientError::Gone)??;
            }
            // A silent stream must hold none of the connection's window.
            stream.reserve_capacity(0);
            self.may_be_full = false;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_flush(&mut self, _: &mut Context) -> Poll<Result<(), ClientError>> {
        Poll::Ready(self.send_held(false))
    }

    fn close_after_response(&mut self) {}

    fn status(&self) -> Option<StatusCode> {
        self.session.response_written().map(|header| header.status)
    }
}
