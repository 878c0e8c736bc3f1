//! A visitor who speaks HTTP/2 over TLS, with several streams at once on one connection.

use std::future::poll_fn;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use fastrand::Rng;
use h2::SendStream;
use h2::client::{ResponseFuture, SendRequest};
use http::{HeaderMap, HeaderName, HeaderValue};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;

use super::Run;
use super::exchange::{Exchange, Response};
use super::plan::{Framing, MARKER, Plan, Scenario, pick, split};
use super::wire::End;

const STREAMS_AT_ONCE: usize = 4;

/// Each stream may have two empty DATA frames, and h2 takes more than 100 on a connection for a flood.
const STREAMS_PER_CONNECTION: usize = 50;

pub async fn visit(run: Arc<Run>, mut random: Rng, count: usize) -> Result<()> {
    for done in (0..count).step_by(STREAMS_PER_CONNECTION) {
        use_connection(&run, &mut random, STREAMS_PER_CONNECTION.min(count - done)).await?;
    }
    Ok(())
}

/// Nothing that happens to one stream may cost the others their connection.
async fn use_connection(run: &Arc<Run>, random: &mut Rng, count: usize) -> Result<()> {
    let (sender, mut streams) = (connect(run).await?, JoinSet::<Result<()>>::new());
    let plans = std::iter::repeat_with(|| Plan::new(random.u64(..)));
    // A header goes in one frame, which cannot be cut without cutting every stream.
    for plan in plans.filter(|plan| plan.scenario != Scenario::ClientAbortsHeader).take(count) {
        if streams.len() == STREAMS_AT_ONCE {
            streams.join_next().await.unwrap()??;
        }
        let (run, sender) = (run.clone(), sender.clone());
        streams.spawn(async move {
            let batch = [run.begin(plan)];
            run.play("HTTP/2", &batch, stream(&run, sender, &batch[0])).await
        });
    }
    while let Some(played) = streams.join_next().await {
        played??;
    }
    Ok(())
}

#[allow(deprecated, reason = "rustls's plain builder takes the only provider that is built in")]
async fn connect(run: &Run) -> Result<SendRequest<Bytes>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(run.root_certificate.as_bytes())?)?;
    let mut config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec!["h2".into()];
    let socket = TcpStream::connect(run.https).await?;
    socket.set_nodelay(true)?;
    let connector = TlsConnector::from(Arc::new(config));
    let socket = connector.connect("diary.example".try_into()?, socket).await?;
    // The upstream's short writes may all become short frames, which is no flood here.
    let handshake = h2::client::Builder::new().data_frame_budget(1 << 30).handshake(socket);
    let (sender, connection) = handshake.await?;
    tokio::spawn(connection);
    Ok(sender)
}

async fn stream(run: &Run, sender: SendRequest<Bytes>, exchange: &Exchange) -> Result<()> {
    let (plan, random) = (&exchange.plan, &mut exchange.plan.random("client"));
    let (framing, bytes) = (plan.request.framing, plan.request.bytes());
    let mut request = http::Request::builder()
        .method(plan.method)
        .uri(format!("https://diary.example{}", plan.target()))
        .header("x-forwarded-for", plan.address())
        .header(MARKER, plan.seed);
    if framing == Framing::Length {
        request = request.header("content-length", bytes.len());
    }
    let has_body = framing != Framing::Absent;
    let (response, mut body) = sender.ready().await?.send_request(request.body(())?, !has_body)?;

    if plan.scenario == Scenario::ClientAbortsBody {
        let cut = pick(random, 0..=bytes.len() - usize::from(framing == Framing::Length));
        send(random, &mut body, &bytes[..cut], false).await;
        exchange.wait_until(|progress| !progress.attempts.is_empty()).await;
        body.send_reset(h2::Reason::CANCEL);
        return Ok(());
    }
    let send_all = async {
        let pause = if plan.is_early() { plan.sent_first } else { 0 };
        if plan.is_early() {
            send(random, &mut body, &bytes[..pause], false).await;
            exchange.wait_for_early_response().await;
        }
        if has_body {
            send(random, &mut body, &bytes[pause..], true).await;
        }
        Ok(())
    };
    let ((), response) = tokio::try_join!(send_all, receive(response, exchange))?;
    exchange.check(&response, None, &run.error_page)
}

/// Errors are ignored, since the gate may reset a stream once it has responded. If it does so any
/// sooner, the response fails the test.
async fn send(random: &mut Rng, stream: &mut SendStream<Bytes>, bytes: &[u8], ends: bool) {
    let mut frames = split(random, bytes);
    if random.u8(..4) == 0 {
        frames.insert(random.usize(..=frames.len()), &[]);
    }
    let has_trailers = ends && random.u8(..5) == 0;
    if ends && !has_trailers && (frames.is_empty() || random.bool()) {
        frames.push(&[]);
    }
    for (count, frame) in (1..).zip(&frames) {
        let is_last = ends && !has_trailers && count == frames.len();
        let _ = stream.send_data(Bytes::copy_from_slice(frame), is_last);
        tokio::task::yield_now().await;
    }
    if has_trailers {
        let trailer = (HeaderName::from_static("x-sum"), HeaderValue::from(1));
        let _ = stream.send_trailers(HeaderMap::from_iter([trailer]));
    }
}

async fn receive(mut response: ResponseFuture, exchange: &Exchange) -> Result<Response> {
    let mut interim = Vec::new();
    while let Some(header) = poll_fn(|context| response.poll_informational(context)).await {
        interim.push(header.context("no response")?.status().as_u16());
    }
    let (header, mut stream) = response.await.context("no response")?.into_parts();
    exchange.note(|progress| progress.client_has_header = true);
    let (mut body, mut end, wanted) = (Vec::new(), None, exchange.plan.client_reads());
    while end.is_none() && body.len() < wanted {
        match stream.data().await {
            Some(Ok(bytes)) => {
                stream.flow_control().release_capacity(bytes.len())?;
                body.extend_from_slice(&bytes);
            }
            Some(Err(error)) => {
                ensure!(error.is_reset() && error.is_remote(), "in the body: {error}");
                ensure!(error.reason() != Some(h2::Reason::NO_ERROR), "cut off with NO_ERROR");
                end = Some(End::Aborted);
            }
            None => {
                ensure!(stream.trailers().await?.is_none(), "trailers came");
                end = Some(End::Complete);
            }
        }
    }
    exchange.note(|progress| progress.client_has_response = true);
    let field = |name| {
        let values = header.headers.get_all(name).iter();
        let values = values.map(|value| value.as_bytes().escape_ascii().to_string());
        values.reduce(|all, value| format!("{all}, {value}"))
    };
    let (marker, length) = (field(MARKER), field("content-length"));
    Ok(Response { interim, status: header.status.as_u16(), marker, length, body, end })
}
