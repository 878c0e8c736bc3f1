//! The PROXY protocol's header, v1 or v2, with which a trusted proxy begins a connection.
//!
//! The header is required, never auto-detected: a proxy that left it out would let its clients
//! write their own.

use std::io;
use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::system::log::Throttle;

const LONGEST_LINE: usize = 107;
/// The size of a v2 header up to its length field.
const V2_START: usize = 16;

/// The client's address, or the proxy's own for its health checks. Reads nothing past the header.
pub async fn read(socket: &mut TcpStream, proxy: IpAddr) -> Option<IpAddr> {
    static FAILURES: Throttle = Throttle::new();
    let client = match read_header(socket).await.ok()? {
        header if header.starts_with(b"PROXY") => {
            v1::Header::try_from(&header[..]).ok().map(|header| match header.addresses {
                v1::Addresses::Tcp4(addresses) => addresses.source_address.into(),
                v1::Addresses::Tcp6(addresses) => addresses.source_address.into(),
                v1::Addresses::Unknown => proxy,
            })
        }
        header => v2::Header::try_from(&header[..]).ok().map(|header| {
            match (header.command, header.addresses) {
                (v2::Command::Proxy, v2::Addresses::IPv4(addresses)) => {
                    addresses.source_address.into()
                }
                (v2::Command::Proxy, v2::Addresses::IPv6(addresses)) => {
                    addresses.source_address.into()
                }
                _ => proxy,
            }
        }),
    };
    if client.is_none() && FAILURES.allows() {
        log::warn!(
            "the trusted proxy {proxy} sent no PROXY header; turn it on there, or `proxy_protocol` off here"
        );
    }
    client
}

async fn read_header(socket: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut header = vec![0; 5];
    socket.read_exact(&mut header).await?;
    let read_more = async |socket: &mut TcpStream, header: &mut Vec<u8>, count: usize| {
        let had = header.len();
        header.resize(had + count, 0);
        socket.read_exact(&mut header[had..]).await
    };
    if v2::PROTOCOL_PREFIX.starts_with(&header) {
        read_more(socket, &mut header, V2_START - 5).await?;
        let length = u16::from_be_bytes([header[V2_START - 2], header[V2_START - 1]]);
        read_more(socket, &mut header, length.into()).await?;
    }
    while header.starts_with(b"PROXY") && !header.ends_with(b"\n") && header.len() < LONGEST_LINE {
        let mut ahead = [0; LONGEST_LINE];
        let seen = socket.peek(&mut ahead).await?;
        let end = ahead[..seen].iter().position(|&byte| byte == b'\n').map_or(seen, |at| at + 1);
        read_more(socket, &mut header, end.max(1)).await?;
    }
    Ok(header)
}
