//! A tiny proxy for the demo, which makes each host name a household with an address of its own.
//!
//! Usage: `households ADDRESS GATE_ADDRESS`. The gate never autoblocks loopback, where all of the
//! demo's visitors really are. Browsers send every `NAME.localhost` to loopback, and keep its
//! cookies apart, so one browser can play everyone.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{Ipv6Addr, SocketAddr};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

const LARGEST_HEADER: u64 = 64 << 10;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, address, gate] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: households ADDRESS GATE_ADDRESS");
    };
    let gate = gate.parse()?;
    let listener = TcpListener::bind(address)
        .await
        .map_err(|error| anyhow::anyhow!("cannot listen on {address}: {error}"))?;
    println!("http://{}", listener.local_addr()?);
    loop {
        tokio::spawn(forward(listener.accept().await?.0, gate));
    }
}

/// Forwards one request. One that already has `X-Forwarded-For` keeps it, so that curl can play a
/// visitor from anywhere.
async fn forward(client: TcpStream, gate: SocketAddr) -> std::io::Result<()> {
    let mut client = BufReader::new(client).take(LARGEST_HEADER);
    let (mut header, mut host, mut has_address) = (String::new(), String::new(), false);
    loop {
        let mut line = String::new();
        client.read_line(&mut line).await?;
        match line.to_ascii_lowercase().split_once(':') {
            _ if line.is_empty() => return Ok(()),
            _ if line == "\r\n" => break,
            Some(("connection", _)) => continue,
            Some(("host", value)) => host = value.trim().into(),
            Some(("x-forwarded-for", _)) => has_address = true,
            _ => {}
        }
        header += &line;
    }
    if !has_address {
        header += &format!("X-Forwarded-For: {}\r\n", address_of(&host));
    }
    // A second request on this connection would pass without the address.
    header += "Connection: close\r\n\r\n";
    let mut gate = TcpStream::connect(gate).await?;
    gate.write_all(header.as_bytes()).await?;
    copy_bidirectional(&mut client.into_inner(), &mut gate).await.map(drop)
}

/// An address in the documentation range, in a /64 of the host's own.
fn address_of(host: &str) -> Ipv6Addr {
    let mut hasher = DefaultHasher::new();
    host.hash(&mut hasher);
    let hash = hasher.finish();
    Ipv6Addr::new(0x2001, 0xdb8, (hash >> 16) as u16, hash as u16, 0, 0, 0, 1)
}
