//! An upstream that takes only planned requests, checks every byte, and responds by the plan.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::exchange::{Exchange, check_body};
use super::plan::{Framing, MARKER, Plan, Scenario, pick};
use super::wire::{End, Header, Incoming, Message, Reader, Writer, halves};

pub struct Upstream {
    listener: TcpListener,
    /// The exchanges under way, by target. Any other request fails the test.
    pub expected: Mutex<BTreeMap<String, Arc<Exchange>>>,
    pub requests: AtomicUsize,
    pub requests_on_reused: AtomicUsize,
}

impl Upstream {
    pub fn bind() -> Result<Self> {
        let socket = TcpSocket::new_v4()?;
        // With loopback's own sizes the kernel would hold any body whole, and no write would block.
        socket.set_recv_buffer_size(16 << 10)?;
        socket.set_send_buffer_size(16 << 10)?;
        SockRef::from(&socket).set_tcp_mss(1400)?;
        socket.bind(([127, 0, 0, 1], 0).into())?;
        Ok(Self {
            listener: socket.listen(1024)?,
            expected: Mutex::default(),
            requests: 0.into(),
            requests_on_reused: 0.into(),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    /// Returns at the first fault, or once `stop` has come and every connection has closed.
    pub async fn serve(self: &Arc<Self>, stop: impl Future<Output = Result<()>>) -> Result<()> {
        let (mut connections, mut stop) = (JoinSet::new(), std::pin::pin!(stop));
        loop {
            tokio::select! {
                // A fault that the upstream sees is nearer the cause than what a client then sees.
                biased;
                Some(served) = connections.join_next() => served??,
                accepted = self.listener.accept() => {
                    connections.spawn(self.clone().serve_connection(accepted?.0));
                }
                stopped = &mut stop => break stopped?,
            }
        }
        connections.join_all().await.into_iter().collect()
    }

    async fn serve_connection(self: Arc<Self>, socket: TcpStream) -> Result<()> {
        let (reader, writer) = halves(socket)?;
        let (mut connection, mut last) = (Connection { reader, writer }, None::<Arc<Exchange>>);
        loop {
            let next = self.next_request(&mut connection.reader).await.with_context(|| {
                format!("the upstream, after {:?}", last.as_ref().map(|last| &last.plan))
            });
            let Some((header, exchange)) = next? else { return Ok(()) };
            self.requests.fetch_add(1, Relaxed);
            self.requests_on_reused.fetch_add(last.is_some().into(), Relaxed);
            exchange.note(|progress| progress.attempts.push(last.is_some()));
            let stays_open = (connection.serve(&header, &exchange, last.is_some()).await)
                .with_context(|| format!("the upstream, in {}", exchange.describe()))?;
            exchange.note(|progress| progress.attempts_ended += 1);
            if !stays_open {
                return Ok(());
            }
            last = Some(exchange);
        }
    }

    async fn next_request(&self, reader: &mut Reader) -> Result<Option<(Header, Arc<Exchange>)>> {
        let Some(header) = reader.header().await? else { return Ok(None) };
        let target = header.first_line.split(' ').nth(1).unwrap_or_default();
        let exchange = self.expected.lock().unwrap().get(target).cloned();
        let exchange = exchange.with_context(|| format!("not a planned request: {header:?}"))?;
        Ok(Some((header, exchange)))
    }
}

struct Connection {
    reader: Reader,
    writer: Writer,
}

impl Connection {
    /// Returns whether the connection may carry another request.
    async fn serve(&mut self, header: &Header, exchange: &Exchange, reused: bool) -> Result<bool> {
        let (plan, is_retry) = (&exchange.plan, exchange.attempts() > 1);
        ensure!(exchange.attempts() <= exchange.attempts_due(), "the request came once too often");
        ensure!(!(is_retry && reused), "the retry came on a reused connection");
        let is_planned = header.first_line == format!("{} {} HTTP/1.1", plan.method, plan.target())
            && header.get(MARKER) == Some(plan.seed.to_string());
        ensure!(is_planned, "the wrong header: {header:?}");

        let (random, mut body) = (&mut plan.random("upstream"), header.body()?.unwrap_or_default());
        if plan.interim == Some(100) {
            self.writer.write_split(random, b"HTTP/1.1 100 Continue\r\n\r\n").await;
        }
        let drops =
            matches!(plan.scenario, Scenario::Dropped { retry_too } if retry_too || !is_retry);
        let stops_short = plan.is_early() || drops && random.bool();
        self.reader.body(&mut body, if stops_short { plan.read_first } else { usize::MAX }).await?;
        let end = match plan.scenario {
            _ if stops_short => None,
            Scenario::ClientAbortsBody => Some(End::Aborted),
            _ => Some(End::Complete),
        };
        ensure!(body.end == end, "the request's end is {:?}, not {end:?}", body.end);
        let sent = plan.request.bytes();
        check_body(&body.bytes, body.end, &sent).context("the request's body")?;
        if drops || plan.scenario == Scenario::ClientAbortsBody {
            return Ok(false);
        }
        let stays_open = self.respond(random, exchange, &mut body).await?;
        check_body(&body.bytes, body.end, &sent).context("the request's body")?;
        Ok(stays_open)
    }

    async fn respond(
        &mut self,
        random: &mut Rng,
        exchange: &Exchange,
        request: &mut Incoming,
    ) -> Result<bool> {
        let (plan, Self { reader, writer }) = (&exchange.plan, self);
        let (interim, response) = (late_interim(plan), response(random, plan));
        let start = |count| [interim.as_bytes(), &response.bytes[..count]].concat();
        let (whole, closes) = (response.bytes.len(), plan.response.framing == Framing::UntilClose);
        match plan.scenario {
            Scenario::Rejected { closes: true } => writer.write(&start(whole)).await,
            Scenario::Rejected { closes: false } => {
                writer.write_split(random, &start(whole)).await;
                exchange.wait_until(|progress| progress.client_has_response).await;
                reader.body(request, usize::MAX).await?;
                reader.close().await?;
            }
            Scenario::Streamed => {
                // The response's last byte waits for the whole request, which the gate must go on relaying.
                let (size, mut written) = (plan.response.size, response.through(1));
                writer.write_split(random, &start(written)).await;
                let turns = random.choice([1, 1, 2, 8]).unwrap();
                for turn in 1..=turns {
                    let next = response.through(((size - 1) * turn / turns).max(1));
                    writer.write_split(random, &response.bytes[written..next]).await;
                    reader.body(request, plan.request.size * turn / turns).await?;
                    written = next;
                }
                reader.body(request, usize::MAX).await?;
                ensure!(request.end == Some(End::Complete), "the request's body was cut off");
                writer.write_split(random, &response.bytes[written..]).await;
                if !closes {
                    reader.close().await?;
                }
            }
            Scenario::UpstreamAbortsHeader => {
                let cut = pick(random, plan.interim.is_none().into()..=response.header_size - 1);
                writer.write_split(random, &start(cut)).await;
            }
            Scenario::UpstreamAbortsBody => {
                let cut = pick(random, response.through(1)..=response.last_cut);
                writer.write_split(random, &start(cut)).await;
                // Any sooner, and the error page would be as right as a response that is cut off.
                exchange.wait_until(|progress| progress.client_has_header).await;
            }
            _ => {
                writer.write_split(random, &start(whole)).await;
                return Ok(!closes);
            }
        }
        Ok(false)
    }
}

fn late_interim(plan: &Plan) -> String {
    let status = plan.interim.filter(|&status| status != 100);
    status.map(|status| format!("HTTP/1.1 {status} X\r\nLink: </a>\r\n\r\n")).unwrap_or_default()
}

fn response(random: &mut Rng, plan: &Plan) -> Message {
    let mut lines = format!("HTTP/1.1 {} X\r\n{MARKER}: {}\r\n", plan.status, plan.seed);
    if plan.scenario == (Scenario::Rejected { closes: true }) {
        lines += "Connection: close\r\n";
    }
    let mut response = Message::new(random, &lines, &plan.response);
    if !plan.response_has_body() {
        response.bytes.truncate(response.header_size);
    }
    response
}
