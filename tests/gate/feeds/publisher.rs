//! A server of lists, which may also stand for a proxy.

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::Connection;

#[derive(Clone)]
pub struct Publisher {
    port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// By the end of the request's target. The last that matches wins.
    responses: Vec<(String, Vec<u8>)>,
    requests: Vec<Request>,
}

#[derive(Clone, Debug)]
pub struct Request {
    /// Such as `GET /list`.
    pub line: String,
    headers: Vec<(String, String)>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|header| header.0.eq_ignore_ascii_case(name));
        found.map(|header| header.1.as_str())
    }
}

/// A whole response. Each of `headers` ends in CRLF.
pub fn response(status: u16, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = body.as_ref().len();
    let header = format!("HTTP/1.1 {status} X\r\n{headers}Content-Length: {length}\r\n\r\n");
    [header.as_bytes(), body.as_ref()].concat()
}

impl Publisher {
    pub fn of(response: impl Into<Vec<u8>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let publisher = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        publisher.serve("", response);
        let state = publisher.state.clone();
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let state = state.clone();
                thread::spawn(move || answer(socket, &state));
            }
        });
        publisher
    }

    pub fn serve(&self, target: &str, response: impl Into<Vec<u8>>) {
        self.state.lock().unwrap().responses.push((target.into(), response.into()));
    }

    pub fn url(&self, target: &str) -> String {
        format!("http://127.0.0.1:{}{target}", self.port)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.state.lock().unwrap().requests.clone()
    }

    #[track_caller]
    pub fn last(&self) -> Request {
        self.requests().pop().expect("the publisher heard nothing")
    }
}

/// Leaves it to the client to close, so that a response which lacks its body keeps it waiting.
fn answer(socket: TcpStream, state: &Mutex<State>) -> io::Result<()> {
    let mut connection = Connection(BufReader::new(socket.try_clone()?));
    let line = connection.line()?.replace(" HTTP/1.1", "");
    let request = Request { line: line.clone(), headers: connection.headers()? };
    let response = {
        let mut state = state.lock().unwrap();
        state.requests.push(request);
        state.responses.iter().rfind(|(target, _)| line.ends_with(target)).unwrap().1.clone()
    };
    match line.strip_prefix("CONNECT localhost:") {
        Some(port) => tunnel(socket, port.parse().unwrap()),
        None => (&socket).write_all(&response).and_then(|()| (&socket).read(&mut [0]).map(drop)),
    }
}

fn tunnel(mut client: TcpStream, port: u16) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || io::copy(&mut from, &mut to));
    io::copy(&mut client, &mut server)?;
    server.shutdown(Shutdown::Both)
}
