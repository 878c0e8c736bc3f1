//! An HTTP/1 client that sends exactly what it is told to.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};

use socket2::{Domain, Socket, Type};

use super::{PATIENCE, session};

#[derive(Clone)]
pub struct Request {
    to: SocketAddr,
    peer: Option<IpAddr>,
    method: String,
    target: String,
    host: String,
    headers: String,
    body: Vec<u8>,
}

impl Request {
    pub fn new(to: SocketAddr, method: &str, target: &str) -> Self {
        let (method, target, host) = (method.into(), target.into(), "diary.example".into());
        Self { to, peer: None, method, target, host, headers: String::new(), body: Vec::new() }
    }

    pub fn host(self, host: &str) -> Self {
        Self { host: host.into(), ..self }
    }

    /// Connects from another loopback address.
    pub fn peer(self, address: &str) -> Self {
        Self { peer: Some(address.parse().unwrap()), ..self }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self }
    }

    /// The visitor's address, as a proxy in front would tell it.
    pub fn ip(self, address: &str) -> Self {
        self.header("X-Forwarded-For", address)
    }

    pub fn cookie(self, cookies: &str) -> Self {
        self.header("Cookie", cookies)
    }

    pub fn user(self, name: &str) -> Self {
        self.cookie(&session(name))
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        let request = self.header("Content-Length", &body.len().to_string());
        Self { body, ..request }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let Self { method, target, host, headers, body, .. } = self;
        [format!("{method} {target} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n").as_bytes(), body]
            .concat()
    }

    /// Sends the request, and leaves the response to be read.
    pub fn open(&self) -> Connection {
        let mut connection = Connection::between(self.peer, self.to).unwrap();
        connection.write(&self.bytes());
        connection
    }

    pub fn try_send(&self) -> io::Result<Response> {
        Connection::between(self.peer, self.to)?.try_send(self)
    }

    #[track_caller]
    pub fn send(&self) -> Response {
        self.try_send().unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> u16 {
        self.send().status
    }
}

pub struct Connection<S = TcpStream>(pub BufReader<S>);

impl Connection {
    pub fn to(address: SocketAddr) -> Self {
        Self::between(None, address).unwrap()
    }

    pub fn between(from: Option<IpAddr>, to: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(to), Type::STREAM, None)?;
        from.map(|from| socket.bind(&SocketAddr::new(from, 0).into())).transpose()?;
        socket.connect(&to.into())?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_tcp_nodelay(true)?;
        Ok(Self(BufReader::new(socket.into())))
    }
}

impl<S: Read + Write> Connection<S> {
    pub fn write(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    pub fn try_send(&mut self, request: &Request) -> io::Result<Response> {
        self.0.get_mut().write_all(&request.bytes())?;
        if request.method == "HEAD" { self.read_header() } else { self.read_response() }
    }

    #[track_caller]
    pub fn send(&mut self, request: &Request) -> Response {
        self.try_send(request).unwrap()
    }

    pub fn line(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        match self.0.read_until(b'\n', &mut line)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(String::from_utf8_lossy(&line).trim_end().to_owned()),
        }
    }

    pub fn headers(&mut self) -> io::Result<Vec<(String, String)>> {
        let mut headers = Vec::new();
        while let Some((name, value)) = self.line()?.split_once(':') {
            headers.push((name.to_owned(), value.trim().to_owned()));
        }
        Ok(headers)
    }

    pub fn read_header(&mut self) -> io::Result<Response> {
        let status = self.line()?.split(' ').nth(1).and_then(|code| code.parse().ok());
        let status = status.ok_or(io::ErrorKind::InvalidData)?;
        Ok(Response { status, headers: self.headers()?, body: String::new() })
    }

    /// Returns whether the headers give the body's end. If not, reads nothing.
    pub fn body(&mut self, headers: &[(String, String)], into: &mut dyn Write) -> io::Result<bool> {
        let mut copy = |this: &mut Self, size| match io::copy(&mut (&mut this.0).take(size), into) {
            Ok(copied) if copied < size => Err(io::ErrorKind::UnexpectedEof.into()),
            copied => copied,
        };
        if let Some(length) = find(headers, "content-length") {
            return copy(self, length.parse().unwrap()).map(|_| true);
        }
        while find(headers, "transfer-encoding").is_some() {
            let size = u64::from_str_radix(&self.line()?, 16).map_err(io::Error::other)?;
            copy(self, size)?;
            self.line()?;
            if size == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn read_response(&mut self) -> io::Result<Response> {
        let (head, mut body) = (self.read_header()?, Vec::new());
        if !matches!(head.status, 100..200 | 204 | 304) && !self.body(&head.headers, &mut body)? {
            self.0.read_to_end(&mut body)?;
        }
        Ok(Response { body: String::from_utf8_lossy(&body).into(), ..head })
    }

    /// Waits for the other end to close, and returns how many bytes came first.
    #[track_caller]
    pub fn drain(&mut self) -> usize {
        let (mut count, mut buffer) = (0, [0; 65536]);
        loop {
            match self.0.read(&mut buffer) {
                Ok(read @ 1..) => count += read,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => panic!("it stays open"),
                _ => return count,
            }
        }
    }
}

pub fn find<'h>(headers: &'h [(String, String)], name: &str) -> Option<&'h str> {
    headers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        find(&self.headers, name)
    }

    pub fn set_cookies(&self) -> impl Iterator<Item = cookie::Cookie<'_>> {
        let lines = self.headers.iter().filter(|(name, _)| name.eq_ignore_ascii_case("set-cookie"));
        lines.map(|(_, line)| cookie::Cookie::parse(line.as_str()).unwrap())
    }

    /// The response with its date blanked, and the random mark reduced to its length.
    pub fn shape(&self) -> Self {
        let mut shape = self.clone();
        for (name, value) in &mut shape.headers {
            if name.eq_ignore_ascii_case("date") {
                value.clear();
            } else if let Some((_, mark)) = value.split(';').next().unwrap().split_once("srv_hint=")
            {
                *value = value.replace(mark, &mark.len().to_string());
            }
        }
        shape
    }
}

/// Keeps cookies between requests.
#[derive(Clone, Default)]
pub struct Browser(pub BTreeMap<String, String>);

impl Browser {
    pub fn send(&mut self, request: Request) -> Response {
        let cookies: Vec<_> =
            self.0.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let response =
            if cookies.is_empty() { request } else { request.cookie(&cookies.join("; ")) }.send();
        for cookie in response.set_cookies() {
            match cookie.value() {
                "" => self.0.remove(cookie.name()),
                value => self.0.insert(cookie.name().into(), value.into()),
            };
        }
        response
    }
}
