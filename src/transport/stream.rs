//! A [`Socket`] in the form that pingora's sessions take.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use async_trait::async_trait;
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, Stream,
    TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{Io, Socket};

struct Adapter<T> {
    socket: Socket<T>,
    queues_only: bool,
}

impl<T: Io> Socket<T> {
    /// Its writes never wait, and its flushes do nothing.
    pub fn http1_stream(&self) -> Stream {
        Box::new(Adapter { socket: self.clone(), queues_only: true })
    }

    /// It waits and flushes as any stream does, since HTTP/2 reads and writes at once by itself.
    pub fn http2_stream(&self) -> Stream {
        Box::new(Adapter { socket: self.clone(), queues_only: false })
    }
}

impl<T: Io> AsyncRead for Adapter<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.socket.with_io(|io| Pin::new(io).poll_read(cx, buffer))
    }
}

impl<T: Io> AsyncWrite for Adapter<T> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if !self.queues_only {
            ready!(self.socket.poll_ready(cx))?;
        }
        self.socket.write(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.queues_only { Poll::Ready(Ok(())) } else { self.socket.poll_flush(cx) }
    }

    /// The socket's owner closes it.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

#[async_trait]
impl<T: Io> Shutdown for Adapter<T> {
    async fn shutdown(&mut self) {}
}

impl<T> Peek for Adapter<T> {}

impl<T> Ssl for Adapter<T> {}

/// Only pingora's own pool asks for it.
impl<T> UniqueID for Adapter<T> {
    fn id(&self) -> i32 {
        -1
    }
}

impl<T> GetTimingDigest for Adapter<T> {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl<T> GetProxyDigest for Adapter<T> {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl<T> GetSocketDigest for Adapter<T> {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}

impl<T> fmt::Debug for Adapter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("socket")
    }
}
