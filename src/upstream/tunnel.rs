//! The upstream's connection for a WebSocket.
//!
//! pingora 0.9.1 closes a new tunnel if it reads the 101 before it has dealt with the end of the
//! request's empty body, which a quick upstream beside a busy gate brings about. So on these
//! connections an early read gives way a few times first, and the end of the body always wins.

use std::fmt::Debug;
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::task::{Context, Poll};

use async_trait::async_trait;
use pingora::connectors::L4Connect;
use pingora::protocols::l4::ext::{connect, connect_uds};
use pingora::protocols::l4::socket::SocketAddr;
use pingora::protocols::l4::stream::Stream;
use pingora::protocols::l4::virt::{VirtualSockOpt, VirtualSocket, VirtualSocketStream};
use pingora::upstreams::peer::HttpPeer;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// The request is among the first writes, after those of a TLS handshake.
const EARLY_WRITES: u8 = 8;
const TURNS: u8 = 3;

#[derive(Debug, Default)]
pub struct Tunnel {
    socket: AtomicI32,
}

impl Tunnel {
    pub fn to(peer: &mut HttpPeer) -> Arc<Self> {
        let tunnel = Arc::new(Self::default());
        // Apart from the pool's ordinary connections.
        peer.group_key = 1;
        peer.options.custom_l4 = Some(tunnel.clone());
        tunnel
    }

    /// Once it is connected. pingora does not know it.
    pub fn socket(&self) -> RawFd {
        self.socket.load(Relaxed)
    }

    fn wrap<S: Socket>(&self, socket: S) -> Stream {
        self.socket.store(socket.as_raw_fd(), Relaxed);
        VirtualSocketStream::new(Box::new(Yielding {
            socket,
            early_writes: EARLY_WRITES,
            turns: 0,
        }))
        .into()
    }
}

#[async_trait]
impl L4Connect for Tunnel {
    async fn connect(&self, address: &SocketAddr) -> pingora::Result<Stream> {
        Ok(match address {
            SocketAddr::Inet(address) => self.wrap(connect(address, None).await?),
            SocketAddr::Unix(address) => {
                self.wrap(connect_uds(address.as_pathname().unwrap_or("".as_ref())).await?)
            }
        })
    }
}

trait Socket: AsyncRead + AsyncWrite + AsRawFd + AsFd + Debug + Unpin + Send + Sync + 'static {}

impl Socket for tokio::net::TcpStream {}
impl Socket for tokio::net::UnixStream {}

#[derive(Debug)]
struct Yielding<S> {
    socket: S,
    early_writes: u8,
    turns: u8,
}

impl<S: Socket> AsyncRead for Yielding<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.turns > 0 {
            self.turns -= 1;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl<S: Socket> AsyncWrite for Yielding<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.early_writes > 0 {
            (self.early_writes, self.turns) = (self.early_writes - 1, TURNS);
        }
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

impl<S: Socket> VirtualSocket for Yielding<S> {
    /// A Unix socket has neither option, and needs neither.
    fn set_socket_option(&self, option: VirtualSockOpt) -> io::Result<()> {
        let socket = socket2::SockRef::from(&self.socket);
        let _ = match option {
            VirtualSockOpt::KeepAlive(probes) => {
                let wanted = socket2::TcpKeepalive::new()
                    .with_time(probes.idle)
                    .with_interval(probes.interval);
                socket.set_tcp_keepalive(&wanted.with_retries(probes.count as u32))
            }
            VirtualSockOpt::NoDelay => socket.set_tcp_nodelay(true),
            _ => Ok(()),
        };
        Ok(())
    }
}
