//! HTTP/1.1 messages: written in any legal way, and read strictly.

use std::io;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};

use super::plan::{Body, Framing, split};

pub struct Message {
    pub bytes: Vec<u8>,
    pub header_size: usize,
    /// The most bytes that still leave the body incomplete.
    pub last_cut: usize,
    /// Where each chunk's data starts: in the body, and in `bytes`.
    chunks: Vec<(usize, usize)>,
}

impl Message {
    /// `lines` is the header, but for the framing and the empty line.
    pub fn new(random: &mut Rng, lines: &str, body: &Body) -> Self {
        let framing = match body.framing {
            Framing::Absent => String::new(),
            Framing::Length => format!("Content-Length: {}\r\n", body.size),
            Framing::Chunked => "Transfer-Encoding: chunked\r\n".into(),
            Framing::UntilClose => "Connection: close\r\n".into(),
        };
        let mut bytes = format!("{lines}{framing}\r\n").into_bytes();
        let (header_size, data) = (bytes.len(), body.bytes());
        if body.framing != Framing::Chunked {
            bytes.extend(data);
            let last_cut = bytes.len() - 1;
            return Self { bytes, header_size, last_cut, chunks: vec![(0, header_size)] };
        }
        let (mut chunks, mut done) = (Vec::new(), 0);
        for chunk in split(random, &data) {
            bytes.extend(size_line(random, chunk.len()).bytes());
            chunks.push((done, bytes.len()));
            bytes.extend_from_slice(chunk);
            bytes.extend(b"\r\n");
            done += chunk.len();
        }
        let last_cut = bytes.len();
        bytes.extend(size_line(random, 0).bytes());
        let trailers = random.choice(["", "", "X-Sum: 1\r\n", "X-Sum: 1\r\nX-Note: a b\r\n"]);
        bytes.extend(trailers.unwrap().bytes().chain(*b"\r\n"));
        Self { bytes, header_size, last_cut, chunks }
    }

    /// How many of its bytes carry the first `count` of the body.
    pub fn through(&self, count: usize) -> usize {
        let chunk = self.chunks.iter().rfind(|(start, _)| *start < count);
        chunk.map_or(self.header_size, |(start, at)| at + count - start)
    }
}

fn size_line(random: &mut Rng, size: usize) -> String {
    match random.u8(..8) {
        0 => format!("{size:X}\r\n"),
        1 => format!("{size:06x}\r\n"),
        2 => format!("{size:x};flag\r\n"),
        3 => format!("{size:x};a=1;b=\"x; y\"\r\n"),
        _ => format!("{size:x}\r\n"),
    }
}

pub fn halves(socket: TcpStream) -> io::Result<(Reader, Writer)> {
    socket.set_nodelay(true)?;
    let (reader, writer) = socket.into_split();
    Ok((Reader(BufReader::with_capacity(1 << 16, reader)), Writer(writer)))
}

pub struct Writer(OwnedWriteHalf);

impl Writer {
    /// An error is ignored, since the other end may close at any time in some plans. Where it may
    /// not, the missing bytes fail the test.
    pub async fn write(&mut self, bytes: &[u8]) {
        let _ = self.0.write_all(bytes).await;
    }

    pub async fn write_split(&mut self, random: &mut Rng, bytes: &[u8]) {
        for piece in split(random, bytes) {
            self.write(piece).await;
            tokio::task::yield_now().await;
        }
    }

    /// Makes the connection end with a reset, once its reader is dropped too.
    pub fn reset(self) -> io::Result<()> {
        socket2::SockRef::from(self.0.as_ref()).set_linger(Some(Default::default()))?;
        self.0.forget();
        Ok(())
    }
}

#[derive(Debug)]
pub struct Header {
    pub first_line: String,
    fields: Vec<(String, String)>,
}

impl Header {
    /// The values of a repeated field are joined, so that it equals none that was planned.
    pub fn get(&self, name: &str) -> Option<String> {
        let fields = self.fields.iter().filter(|field| field.0.eq_ignore_ascii_case(name));
        fields.map(|field| field.1.clone()).reduce(|all, value| format!("{all}, {value}"))
    }

    /// `None` if the header does not say where the body ends.
    pub fn body(&self) -> Result<Option<Incoming>> {
        match (self.get("content-length"), self.get("transfer-encoding").as_deref()) {
            (None, None) => Ok(None),
            (Some(length), None) => Ok(Some(Incoming::of_length(length.parse()?))),
            (None, Some("chunked")) => Ok(Some(Incoming { is_chunked: true, ..<_>::default() })),
            _ => bail!("bad framing: {self:?}"),
        }
    }
}

/// A body, as far as it has been read.
#[derive(Default)]
pub struct Incoming {
    pub bytes: Vec<u8>,
    pub end: Option<End>,
    is_chunked: bool,
    /// Bytes left of the body, or of this chunk.
    left: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    Complete,
    Aborted,
}

impl Incoming {
    pub fn of_length(left: usize) -> Self {
        Self { left, ..Self::default() }
    }
}

/// Treats a reset as a close.
pub struct Reader(BufReader<OwnedReadHalf>);

impl Reader {
    async fn available(&mut self) -> &[u8] {
        self.0.fill_buf().await.unwrap_or_default()
    }

    /// `None` if the connection closes first.
    async fn line(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        let _ = self.0.read_until(b'\n', &mut line).await;
        let Some(line) = line.strip_suffix(b"\n") else { return Ok(None) };
        let text = line.strip_suffix(b"\r").and_then(|line| str::from_utf8(line).ok());
        Ok(Some(text.with_context(|| format!("a bad line: {}", show(line)))?.into()))
    }

    /// `None` if the connection closes before its first byte.
    pub async fn header(&mut self) -> Result<Option<Header>> {
        if self.available().await.is_empty() {
            return Ok(None);
        }
        let first_line = self.line().await?.context("stray bytes, then a close")?;
        let mut fields = Vec::new();
        loop {
            let line = self.line().await?.with_context(|| format!("{first_line:?} is cut off"))?;
            match line.split_once(':') {
                Some((name, value)) => fields.push((name.into(), value.trim().into())),
                None if line.is_empty() => return Ok(Some(Header { first_line, fields })),
                None => bail!("a bad field after {first_line:?}: {}", show(line.as_bytes())),
            }
        }
    }

    /// Reads until the body has `count` bytes or more, or ends.
    pub async fn body(&mut self, body: &mut Incoming, count: usize) -> Result<()> {
        while body.end.is_none() && body.bytes.len() < count {
            if body.left > 0 {
                let available = self.available().await;
                let size = available.len().min(body.left);
                body.bytes.extend_from_slice(&available[..size]);
                body.left -= size;
                body.end = (size == 0).then_some(End::Aborted);
                self.0.consume(size);
            } else if body.is_chunked {
                body.end = self.next_chunk(body).await?;
            } else {
                body.end = Some(End::Complete);
            }
        }
        Ok(())
    }

    async fn next_chunk(&mut self, body: &mut Incoming) -> Result<Option<End>> {
        if !body.bytes.is_empty() {
            let Some(line) = self.line().await? else { return Ok(Some(End::Aborted)) };
            ensure!(line.is_empty(), "a chunk runs on: {}", show(line.as_bytes()));
        }
        let Some(line) = self.line().await? else { return Ok(Some(End::Aborted)) };
        body.left = usize::from_str_radix(&line, 16).context(format!("chunk size {line:?}"))?;
        if body.left > 0 {
            return Ok(None);
        }
        let line = self.line().await?;
        ensure!(line.as_deref() == Some(""), "after the last chunk: {line:?}");
        Ok(Some(End::Complete))
    }

    /// Waits for the other end to close, with nothing more sent.
    pub async fn close(&mut self) -> Result<()> {
        let more = self.available().await;
        ensure!(more.is_empty(), "the connection should close, but carries {}", show(more));
        Ok(())
    }
}

fn show(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes[..bytes.len().min(80)].escape_ascii())
}
