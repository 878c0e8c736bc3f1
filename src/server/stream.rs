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
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl,
    TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;

/// Writes gather up to this size, so that a head and a small body leave in one packet.
const GATHER: usize = 16 * 1024;

/// It holds no buffer while it is idle.
pub struct Downstream {
    socket: TcpStream,
    unread: Bytes,
    unsent: Vec<u8>,
    /// The visitor is reading more slowly than the gate writes.
    behind: bool,
}

impl Downstream {
    pub fn new(socket: TcpStream) -> Self {
        Self { socket, unread: Bytes::new(), unsent: Vec::new(), behind: false }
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

impl Drop for Downstream {
    /// A download that is cut must not go on from the kernel's buffer.
    fn drop(&mut self) {
        if self.behind {
            let _ =
                socket2::SockRef::from(&self.socket).set_linger(Some(std::time::Duration::ZERO));
        }
    }
}

impl AsyncRead for Downstream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if !self.unread.is_empty() {
            let count = self.unread.len().min(buffer.remaining());
            buffer.put_slice(&self.unread[..count]);
            self.unread.advance(count);
            if self.unread.is_empty() {
                self.unread = Bytes::new();
            }
            return Poll::Ready(Ok(()));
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

impl AsyncWrite for Downstream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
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
impl Peek for Downstream {
    /// Only an empty peek is supported. It waits for input, and says whether any came.
    async fn try_peek(&mut self, wanted: &mut [u8]) -> io::Result<bool> {
        let arrival = std::future::poll_fn(|cx| {
            if self.unread.is_empty() {
                let mut space = [mem::MaybeUninit::uninit(); 4096];
                let mut buffer = ReadBuf::uninit(&mut space);
                ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
                self.unread = Bytes::copy_from_slice(buffer.filled());
            }
            Poll::Ready(Ok(!self.unread.is_empty()))
        });
        if wanted.is_empty() { arrival.await } else { Ok(false) }
    }
}

#[async_trait]
impl Shutdown for Downstream {
    async fn shutdown(&mut self) {
        let _ = AsyncWriteExt::shutdown(self).await;
    }
}

impl UniqueID for Downstream {
    fn id(&self) -> i32 {
        self.socket.as_raw_fd()
    }
}

impl Ssl for Downstream {}

impl GetTimingDigest for Downstream {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for Downstream {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl GetSocketDigest for Downstream {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl fmt::Debug for Downstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.socket.fmt(f)
    }
}
