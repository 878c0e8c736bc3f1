//! Raw HTTP/2 frames, for what a well-behaved library would not send.

use std::io::{self, BufReader, Read, Write};

use h2::Reason;
use socket2::{Domain, Socket, Type};

use super::tls::Secure;
use super::{Connection, PATIENCE, Script};

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;

/// END_STREAM on DATA and HEADERS, and ACK on SETTINGS and PING.
const END_OR_ACK: u8 = 1;
const END_HEADERS: u8 = 4;

/// Frames are gathered, and go in one write when the test next reads.
pub struct Frames {
    connection: Secure,
    unsent: Vec<u8>,
}

#[derive(Debug, PartialEq)]
pub enum Event {
    /// The status is `None` unless it is in HPACK's static table.
    Response(u32, Option<u16>),
    Data {
        stream: u32,
        length: usize,
        is_last: bool,
    },
    Reset(u32, Reason),
    GoAway(Reason),
    Pong,
}

impl Script {
    pub fn frames(&self) -> Frames {
        self.frames_with_window(65_535)
    }

    /// The client's receive buffer is small, so what it has not read waits on the gate's side.
    pub fn frames_with_window(&self, window: u32) -> Frames {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_recv_buffer_size(64 << 10).unwrap();
        socket.connect(&self.secure.into()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_tcp_nodelay(true).unwrap();
        let plain = Connection(BufReader::new(socket.into()));
        let mut connection = self.authority.secure(plain, "diary.example", "h2");
        connection.0.get_mut().conn.set_buffer_limit(None);
        let mut frames = Frames { connection, unsent: b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".into() };
        frames.put(SETTINGS, 0, 0, &[&[0, 4], &window.to_be_bytes()[..]].concat());
        frames.put(WINDOW_UPDATE, 0, 0, &window.to_be_bytes());
        frames.sync();
        frames
    }
}

impl Frames {
    fn put(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        let length = (payload.len() as u32).to_be_bytes();
        self.unsent.extend([&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat());
    }

    /// Exactly these fields, each shorter than 127 bytes.
    pub fn headers(&mut self, stream: u32, fields: &[(&str, &str)], is_last: bool) {
        let literal = |text: &str| [&[text.len() as u8], text.as_bytes()].concat();
        let block =
            fields.iter().flat_map(|(name, value)| [vec![0], literal(name), literal(value)]);
        let block: Vec<_> = block.flatten().collect();
        self.put(HEADERS, END_HEADERS | u8::from(is_last), stream, &block);
    }

    /// Only a POST leaves the stream open.
    pub fn request(&mut self, stream: u32, method: &str, path: &str, more: &[(&str, &str)]) {
        let target = [(":scheme", "https"), (":authority", "diary.example"), (":path", path)];
        self.headers(
            stream,
            &[&[(":method", method)], &target[..], more].concat(),
            method != "POST",
        );
    }

    pub fn data(&mut self, stream: u32, data: &str, is_last: bool) {
        self.put(DATA, is_last.into(), stream, data.as_bytes());
    }

    pub fn cancel(&mut self, stream: u32) {
        self.put(RST_STREAM, 0, stream, &u32::from(Reason::CANCEL).to_be_bytes());
    }

    pub fn release(&mut self, stream: u32, length: usize) {
        for stream in [0, stream] {
            self.put(WINDOW_UPDATE, 0, stream, &(length as u32).to_be_bytes());
        }
    }

    /// A write that fails is dropped, so that what the gate sent before it closed can be read.
    pub fn flush(&mut self) {
        let stream = self.connection.0.get_mut();
        stream.conn.writer().write_all(&std::mem::take(&mut self.unsent)).unwrap();
        if stream.flush().is_err() {
            while stream.conn.wants_write() {
                stream.conn.write_tls(&mut io::sink()).unwrap();
            }
        }
    }

    /// Waits until the gate has read every frame so far. Streams' events meanwhile are dropped.
    #[track_caller]
    pub fn sync(&mut self) {
        self.put(PING, 0, 0, &[0; 8]);
        while self.event().unwrap() != Event::Pong {}
    }

    /// The first event that settles this stream, or the whole connection.
    #[track_caller]
    pub fn outcome(&mut self, stream: u32) -> Event {
        loop {
            match self.event().unwrap() {
                event @ (Event::Response(of, _) | Event::Reset(of, _)) if of == stream => {
                    return event;
                }
                event @ Event::GoAway(_) => return event,
                _ => {}
            }
        }
    }

    pub fn event(&mut self) -> io::Result<Event> {
        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
        loop {
            self.flush();
            let mut head = [0; 9];
            self.connection.0.read_exact(&mut head)?;
            let mut payload = vec![0; number(&head[..3]) as usize];
            self.connection.0.read_exact(&mut payload)?;
            let (stream, is_flagged) = (number(&head[5..]), head[4] & END_OR_ACK != 0);
            return Ok(match head[3] {
                DATA => Event::Data { stream, length: payload.len(), is_last: is_flagged },
                HEADERS => {
                    let mut table = (0x88..).zip([200, 204, 206, 304, 400, 404, 500]);
                    let status = table.find(|entry| entry.0 == payload[0]).map(|entry| entry.1);
                    Event::Response(stream, status)
                }
                RST_STREAM => Event::Reset(stream, number(&payload).into()),
                GOAWAY => Event::GoAway(number(&payload[4..8]).into()),
                PING if is_flagged => Event::Pong,
                kind @ (PING | SETTINGS) if !is_flagged => {
                    self.put(kind, END_OR_ACK, 0, if kind == PING { &payload } else { &[] });
                    continue;
                }
                _ => continue,
            });
        }
    }
}
