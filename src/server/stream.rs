//! A visitor's socket, in the form that pingora takes.

use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io, mem};

use async_trait::async_trait;
use bytes::{Buf, Bytes};
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{
    ALPN, GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl,
    TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;

use crate::proxy::exchange::{is_reading_head, request_is_whole};

/// Writes gather up to this size, so that a head and a small body leave in one packet.
const GATHER: usize = 16 * 1024;

const SIGNATURE: &[u8] = b"Server: Pingora\r\n";
const TOO_LARGE: &[u8] =
    b"HTTP/1.1 431 Request Header Fields Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

/// A TCP connection, with or without TLS.
pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static {
    fn tcp(&self) -> &TcpStream;

    fn is_http2(&self) -> bool {
        false
    }
}

impl Transport for TcpStream {
    fn tcp(&self) -> &TcpStream {
        self
    }
}

impl Transport for TlsStream<TcpStream> {
    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }

    fn is_http2(&self) -> bool {
        self.get_ref().1.alpn_protocol() == Some(b"h2")
    }
}

/// It holds no buffer while it is idle.
pub struct Downstream<T: Transport> {
    socket: T,
    unread: Bytes,
    unsent: Vec<u8>,
    /// The visitor is reading more slowly than the gate writes.
    behind: bool,
    /// pingora's own limit on a head is 1 MiB, and cannot be set.
    largest_head: usize,
    head: Head,
}

enum Head {
    /// So many more bytes may be read while the head is not whole.
    Room(usize),
    Whole,
    Refused,
}

impl<T: Transport> Downstream<T> {
    pub fn new(socket: T, largest_head: usize) -> Self {
        Self {
            socket,
            unread: Bytes::new(),
            unsent: Vec::new(),
            behind: false,
            largest_head,
            head: Head::Whole,
        }
    }

    /// Waits until something is unread, and is false if the client has closed instead.
    fn poll_arrival(&mut self, cx: &mut Context) -> Poll<io::Result<bool>> {
        if self.unread.is_empty() {
            let mut space = [mem::MaybeUninit::uninit(); 4096];
            let mut buffer = ReadBuf::uninit(&mut space);
            ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
            self.unread = Bytes::copy_from_slice(buffer.filled());
        }
        Poll::Ready(Ok(!self.unread.is_empty()))
    }

    fn poll_read_head(
        &mut self,
        cx: &mut Context,
        buffer: &mut ReadBuf,
        room: usize,
    ) -> Poll<io::Result<()>> {
        if room == 0 {
            (self.head, self.unsent) = (Head::Refused, TOO_LARGE.into());
            return self.poll_refuse(cx);
        }
        let mut part = ReadBuf::new(buffer.initialize_unfilled_to(room.min(buffer.remaining())));
        ready!(Pin::new(&mut self.socket).poll_read(cx, &mut part))?;
        let count = part.filled().len();
        buffer.advance(count);
        self.head = Head::Room(room - count);
        Poll::Ready(Ok(()))
    }

    /// Reads on until the client closes or the head's time is up, so that the answer is not lost to a reset.
    fn poll_refuse(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut *self).poll_shutdown(cx))?;
        loop {
            let mut space = [mem::MaybeUninit::uninit(); 4096];
            let mut dropped = ReadBuf::uninit(&mut space);
            ready!(Pin::new(&mut self.socket).poll_read(cx, &mut dropped))?;
            if dropped.filled().is_empty() {
                return Poll::Ready(Ok(()));
            }
        }
    }

    fn poll_send(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            let written = Pin::new(&mut self.socket).poll_write(cx, &self.unsent);
            self.behind = written.is_pending();
            match ready!(written)? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                sent if sent == self.unsent.len() => self.unsent = Vec::new(),
                sent => drop(self.unsent.drain(..sent)),
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: Transport> Drop for Downstream<T> {
    /// A download that is cut must not go on from the kernel's buffer.
    fn drop(&mut self) {
        if self.behind {
            let _ = socket2::SockRef::from(self.socket.tcp())
                .set_linger(Some(std::time::Duration::ZERO));
        }
    }
}

impl<T: Transport> AsyncRead for Downstream<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        // pingora reads on to notice a client that leaves, and fails the request if anything
        // comes. So an early next request, or a stray line break, waits here.
        if request_is_whole() {
            if let Poll::Ready(false) = self.poll_arrival(cx)? {
                return Poll::Ready(Ok(()));
            }
            if !self.unsent.is_empty() {
                ready!(self.poll_flush(cx))?;
            }
            return Poll::Pending;
        }
        if !self.unread.is_empty() {
            let count = self.unread.len().min(buffer.remaining());
            buffer.put_slice(&self.unread[..count]);
            self.unread.advance(count);
            if self.unread.is_empty() {
                self.unread = Bytes::new();
            }
            return Poll::Ready(Ok(()));
        }
        match self.head {
            Head::Room(room) if is_reading_head() => return self.poll_read_head(cx, buffer, room),
            Head::Refused => return self.poll_refuse(cx),
            _ => self.head = Head::Whole,
        }
        let read = Pin::new(&mut self.socket).poll_read(cx, buffer);
        // pingora flushes a body of known length only at its end, but it reads whenever it waits
        // for the upstream. Sending then keeps a slow answer flowing.
        if read.is_pending() && !self.unsent.is_empty() {
            ready!(self.poll_flush(cx))?;
        }
        read
    }
}

impl<T: Transport> AsyncWrite for Downstream<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // pingora answers a malformed request itself, before any hook, and signs the answer.
        if is_reading_head()
            && let Some(at) = memchr::memmem::find(bytes, SIGNATURE)
        {
            self.unsent.extend(bytes[..at].iter().chain(&bytes[at + SIGNATURE.len()..]));
            return Poll::Ready(Ok(bytes.len()));
        }
        if self.unsent.len() + bytes.len() > GATHER {
            ready!(self.poll_send(cx))?;
        }
        if bytes.len() >= GATHER {
            let written = Pin::new(&mut self.socket).poll_write(cx, bytes);
            self.behind = written.is_pending();
            return written;
        }
        if self.unsent.is_empty() {
            self.unsent.reserve(2048);
        }
        self.unsent.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

#[async_trait]
impl<T: Transport> Peek for Downstream<T> {
    /// Only an empty peek is supported. It waits for the next request, and says whether one came.
    async fn try_peek(&mut self, wanted: &mut [u8]) -> io::Result<bool> {
        let arrived = wanted.is_empty() && std::future::poll_fn(|cx| self.poll_arrival(cx)).await?;
        self.head = Head::Room(self.largest_head.saturating_sub(self.unread.len()));
        Ok(arrived)
    }
}

#[async_trait]
impl<T: Transport> Shutdown for Downstream<T> {
    async fn shutdown(&mut self) {
        let _ = AsyncWriteExt::shutdown(self).await;
    }
}

impl<T: Transport> UniqueID for Downstream<T> {
    fn id(&self) -> i32 {
        self.socket.tcp().as_raw_fd()
    }
}

impl<T: Transport> Ssl for Downstream<T> {
    /// `None` for HTTP/1.
    fn selected_alpn_proto(&self) -> Option<ALPN> {
        self.socket.is_http2().then_some(ALPN::H2)
    }
}

impl<T: Transport> GetTimingDigest for Downstream<T> {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl<T: Transport> GetProxyDigest for Downstream<T> {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl<T: Transport> GetSocketDigest for Downstream<T> {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl<T: Transport> fmt::Debug for Downstream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.socket.tcp().fmt(f)
    }
}
