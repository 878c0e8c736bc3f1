//! An HTTP/2 stream that the test drives step by step.

use bytes::Bytes;
use h2::client::ResponseFuture;
use h2::{Reason, RecvStream, SendStream};

use super::script::BLOCKED;
use super::tls::Http2;
use super::{Response, Script};

pub struct Stream<'c> {
    client: &'c Http2,
    request: SendStream<Bytes>,
    response: ResponseFuture,
}

impl Script {
    pub fn http2(&self) -> Http2 {
        self.authority.http2(self.secure)
    }
}

impl Http2 {
    /// Sends a header that ends the stream.
    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> Stream<'_> {
        self.begin(method, path, headers, true)
    }

    /// Sends the header of a POST, and leaves the stream open.
    pub fn upload(&self, headers: &[(&str, &str)]) -> Stream<'_> {
        self.begin("POST", "/", headers, false)
    }

    fn begin(&self, method: &str, path: &str, headers: &[(&str, &str)], end: bool) -> Stream<'_> {
        let request =
            http::Request::builder().method(method).uri(format!("https://diary.example{path}"));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let mut sender = self.wait(self.sender.clone().ready()).unwrap();
        let (response, request) = sender.send_request(request.body(()).unwrap(), end).unwrap();
        Stream { client: self, request, response }
    }
}

impl Stream<'_> {
    #[track_caller]
    pub fn write(&mut self, data: &str) {
        self.request.send_data(data.to_owned().into(), false).unwrap();
    }

    #[track_caller]
    pub fn end(&mut self, data: &str) {
        self.request.send_data(data.to_owned().into(), true).unwrap();
    }

    pub fn end_with_trailer(&mut self, name: &'static str, value: &str) {
        let trailer = (http::HeaderName::from_static(name), value.parse().unwrap());
        self.request.send_trailers([trailer].into_iter().collect()).unwrap();
    }

    pub fn reset(&mut self, reason: Reason) {
        self.request.send_reset(reason);
    }

    /// Writes until the gate grants no more window, which it must do before `most` bytes.
    pub fn fill(&mut self, mut most: usize) {
        self.request.reserve_capacity(most);
        while let Ok(room) = self.client.wait(async {
            let room = std::future::poll_fn(|cx| self.request.poll_capacity(cx));
            tokio::time::timeout(BLOCKED, room).await
        }) {
            let room = room.unwrap().unwrap();
            self.write(&"x".repeat(room));
            most -= room;
        }
        assert!(most > 0, "the gate took it all");
    }

    /// The final response's header, and the stream of its body.
    pub fn read_header(&mut self) -> Result<(Response, RecvStream), h2::Error> {
        let (head, body) = self.client.wait(&mut self.response)?.into_parts();
        let headers = head.headers.iter();
        let headers =
            headers.map(|(name, value)| (name.to_string(), value.to_str().unwrap().into()));
        let (status, headers) = (head.status.as_u16(), headers.collect());
        Ok((Response { status, headers, body: String::new() }, body))
    }

    /// The next piece of the response's body.
    #[track_caller]
    pub fn read(&self, body: &mut RecvStream) -> Bytes {
        self.client.wait(body.data()).unwrap().unwrap()
    }

    pub fn read_response(&mut self) -> Result<Response, h2::Error> {
        let (head, body) = self.read_header()?;
        Ok(Response { body: self.client.finish(body)?, ..head })
    }
}
