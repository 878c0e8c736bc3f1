//! A gate whose upstream is played by the test, byte by byte.

use std::cell::{Cell, RefCell};
use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use super::upstream::Received;
use super::{
    ADMIN, Authority, Connection, Folder, Gate, PATIENCE, Upstream, diary, raw_response, wait_for,
};

/// A client address that the script's gate blocks.
pub const BANNED: &str = "203.0.113.7";

pub const CHUNKED: &str = "Transfer-Encoding: chunked\r\n";

/// A peer that takes nothing for this long has stopped reading. A wrong guess fails no test.
pub(super) const BLOCKED: Duration = Duration::from_millis(300);

/// A request for the site. Each of `headers` ends in CRLF.
pub fn raw(line: &str, headers: &str, body: &str) -> String {
    format!("{line}\r\nHost: diary.example\r\n{headers}\r\n{body}")
}

/// A 200 with no framing but what `headers` gives it.
pub fn raw_ok(headers: &str, body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\n{headers}\r\n{body}")
}

pub struct Script {
    pub gate: Gate,
    pub authority: Authority,
    pub secure: SocketAddr,
    upstream: Upstream,
    accepted: Cell<usize>,
    idle: RefCell<Vec<Link>>,
}

/// One of the gate's connections to the upstream.
struct Link {
    connection: Connection,
    number: usize,
    is_reused: bool,
}

/// A request whose header the upstream has read. Dropping it closes its connection.
pub struct Incoming<'s> {
    pub line: String,
    pub request: Received,
    link: Link,
    script: &'s Script,
}

impl Script {
    pub fn start() -> Self {
        Self::with("", "")
    }

    /// `limits` go under `[limits]`, and `rest` under `[sites.diary]`. No time limit ends an
    /// exchange, so none can pass a test for the wrong reason.
    pub fn with(limits: &str, rest: &str) -> Self {
        Self::started_by(limits, rest, Folder::start)
    }

    pub fn started_by(limits: &str, rest: &str, start: impl FnOnce(&Folder) -> Gate) -> Self {
        let (upstream, authority) = (Upstream::down(), Authority::new());
        upstream.socket.listen(1024).unwrap();
        upstream.socket.set_nonblocking(true).unwrap();
        let patient = ["header", "idle", "stall", "upstream", "lookup", "drain"]
            .map(|name| format!("{name}_timeout = '1h'\n"));
        let top = format!(
            "{ADMIN}[tls]\nlisten = ['127.0.0.1:0']
             certificates = [{{ cert = 'a.pem', key = 'a.key' }}]\n[limits]\n{}{limits}",
            patient.concat()
        );
        let (certificate, key) = authority.issue("diary.example");
        let folder = diary(&upstream, &top, rest).with("a.pem", certificate).with("a.key", key);
        let gate = start(&folder.with("diary.toml", format!("ips = ['{BANNED}']")));
        let secure = gate.address_after("listening on https://");
        Self { gate, authority, secure, upstream, accepted: 0.into(), idle: Vec::new().into() }
    }

    /// A new client that has sent these bytes in one write.
    pub fn send(&self, bytes: impl AsRef<[u8]>) -> Connection {
        let mut client = Connection::to(self.gate.address);
        client.write(bytes.as_ref());
        client
    }

    /// Waits for a request, on a new connection or on one that was kept.
    #[track_caller]
    pub fn receive(&self) -> Incoming<'_> {
        wait_for("a request to reach the upstream", || self.try_receive())
    }

    pub fn try_receive(&self) -> Option<Incoming<'_>> {
        let mut idle = self.idle.borrow_mut();
        while let Ok((socket, _)) = self.upstream.socket.accept() {
            let socket = TcpStream::from(socket);
            socket.set_nonblocking(false).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket.set_write_timeout(Some(PATIENCE)).unwrap();
            socket.set_nodelay(true).unwrap();
            let number = self.accepted.replace(self.accepted.get() + 1);
            let connection = Connection(BufReader::new(socket));
            idle.push(Link { connection, number, is_reused: false });
        }
        let at = idle.iter().position(|link| link.connection.state() == State::Readable)?;
        let mut link = idle.remove(at);
        let line = link.connection.line().unwrap();
        let [method, target, _] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("the upstream got {line:?} for a request line");
        };
        let (method, target) = (method.into(), target.into());
        let headers = link.connection.headers().unwrap();
        let request = Received { method, target, headers, body: Vec::new() };
        Some(Incoming { line, request, link, script: self })
    }

    /// The upstream has got nothing that the test has not read, and the next visitor gets their own
    /// response.
    #[track_caller]
    pub fn assert_clean(&self) {
        self.assert_clean_on(&mut Connection::to(self.gate.address));
    }

    /// The same, from a client that is already connected. Unlike a new client, it cannot overtake
    /// the return of its last upstream connection to the pool.
    #[track_caller]
    pub fn assert_clean_on(&self, client: &mut Connection) {
        client.write(&self.gate.get("/next").ip("192.0.2.99").bytes());
        let incoming = self.receive();
        assert_eq!(incoming.line, "GET /next HTTP/1.1");
        incoming.respond(&raw_response(200, "", "your own"));
        let got = client.read_response().unwrap();
        assert_eq!((got.status, &*got.body), (200, "your own"));
        assert_eq!(self.try_receive().map(|stray| stray.line), None);
    }

    pub fn upstream_failures(&self) -> f64 {
        self.gate.metric(r#"upstream_failures_total{site="diary"}"#).unwrap()
    }
}

impl Incoming<'_> {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.request.header(name)
    }

    /// Tells the upstream's connections apart.
    pub fn connection_number(&self) -> usize {
        self.link.number
    }

    pub fn is_reused(&self) -> bool {
        self.link.is_reused
    }

    /// An error if the connection ends before the body does.
    pub fn read_body(&mut self) -> io::Result<String> {
        let mut body = Vec::new();
        self.link.connection.body(&self.request.headers, &mut body)?;
        Ok(String::from_utf8(body).unwrap())
    }

    /// Writes this, and keeps the connection for another request.
    pub fn respond(mut self, response: &str) {
        self.write(response.as_bytes());
        self.script.idle.borrow_mut().push(Link { is_reused: true, ..self.link });
    }
}

impl Deref for Incoming<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.link.connection
    }
}

impl DerefMut for Incoming<'_> {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.link.connection
    }
}

#[derive(Debug, PartialEq)]
pub enum State {
    Silent,
    Readable,
    Closed,
}

impl Connection {
    /// What a read would find, without waiting.
    pub fn state(&self) -> State {
        use rustix::net::{RecvFlags, recv};
        match recv(self.0.get_ref(), &mut [0; 1], RecvFlags::PEEK | RecvFlags::DONTWAIT) {
            _ if !self.0.buffer().is_empty() => State::Readable,
            Ok((1.., _)) => State::Readable,
            Err(rustix::io::Errno::AGAIN) => State::Silent,
            _ => State::Closed,
        }
    }

    /// Reads up to the end of `marker`.
    #[track_caller]
    pub fn read_through(&mut self, marker: &str) -> String {
        let (mut bytes, mut byte) = (Vec::new(), [0]);
        while !bytes.ends_with(marker.as_bytes()) {
            if let Err(error) = self.0.read_exact(&mut byte) {
                panic!("no {marker:?} after {:?}: {error}", String::from_utf8_lossy(&bytes));
            }
            bytes.extend(byte);
        }
        String::from_utf8(bytes).unwrap()
    }

    /// All that comes until the other end closes or resets.
    #[track_caller]
    pub fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset, "it stays open");
        }
        String::from_utf8(bytes).unwrap()
    }

    /// A second handle, for another thread or for later.
    pub fn socket(&self) -> TcpStream {
        self.0.get_ref().try_clone().unwrap()
    }

    /// Writes until the other end stops reading, which it must do before `most` bytes.
    pub fn fill(&mut self, most: usize) {
        self.0.get_ref().set_write_timeout(Some(BLOCKED)).unwrap();
        let error = self.0.get_mut().write_all(&vec![b'x'; most]).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::WouldBlock);
    }
}
