//! A visitor who speaks HTTP/1.1, keeps the connection alive, and sometimes pipelines.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use tokio::net::TcpStream;

use super::Run;
use super::exchange::{Exchange, Response};
use super::plan::{MARKER, Plan, Scenario, pick};
use super::wire::{Incoming, Message, Reader, Writer, halves};

pub async fn visit(run: Arc<Run>, mut random: Rng, mut left: usize) -> Result<()> {
    let mut kept = None;
    while left > 0 {
        // Only the last of a pipeline may close the connection, or the rest would be lost with it.
        let (depth, mut batch) = (random.choice([1, 1, 1, 2, 4]).unwrap().min(left), Vec::new());
        while batch.len() < depth && batch.last().is_none_or(is_ordinary) {
            batch.push(run.begin(Plan::new(random.u64(..))));
        }
        left -= batch.len();
        let connection = match kept {
            Some(connection) => connection,
            None => halves(TcpStream::connect(run.http).await?)?,
        };
        kept = run.play("HTTP/1.1", &batch, pipeline(&run, connection, &batch)).await?;
    }
    Ok(())
}

fn is_ordinary(exchange: &Arc<Exchange>) -> bool {
    exchange.plan.scenario == Scenario::Ordinary
}

/// Returns the connection, if it stays open.
async fn pipeline(
    run: &Run,
    (mut reader, mut writer): (Reader, Writer),
    batch: &[Arc<Exchange>],
) -> Result<Option<(Reader, Writer)>> {
    let (last, earlier) = batch.split_last().unwrap();
    let (plan, random) = (&last.plan, &mut last.plan.random("client"));
    let message = request(random, plan);
    let pause = match plan.scenario {
        Scenario::ClientAbortsHeader => pick(random, 1..=message.header_size - 1),
        Scenario::ClientAbortsBody => pick(random, message.header_size..=message.last_cut),
        _ if plan.is_early() => message.through(plan.sent_first),
        _ => message.bytes.len(),
    };
    let mut first: Vec<_> = earlier.iter().map(|each| request(random, &each.plan).bytes).collect();
    first.push(message.bytes[..pause].into());
    let aborts = matches!(plan.scenario, Scenario::ClientAbortsHeader | Scenario::ClientAbortsBody);

    let send = async {
        writer.write_split(random, &first.concat()).await;
        if plan.is_early() {
            last.wait_for_early_response().await;
            writer.write_split(random, &message.bytes[pause..]).await;
        }
        Ok(())
    };
    let receive_all = async {
        let mut stays_open = true;
        for exchange in if aborts { earlier } else { batch } {
            let received = receive(run, &mut reader, exchange).await;
            stays_open = received.with_context(|| format!("exchange {}", exchange.plan.seed))?;
        }
        anyhow::Ok(stays_open && !aborts)
    };
    let ((), stays_open) = tokio::try_join!(send, receive_all)?;
    if stays_open {
        return Ok(Some((reader, writer)));
    }
    if plan.scenario == Scenario::ClientAbortsBody {
        last.wait_until(|progress| !progress.attempts.is_empty()).await;
    }
    if random.bool() {
        writer.reset()?;
    }
    Ok(None)
}

fn request(random: &mut Rng, plan: &Plan) -> Message {
    let (method, target, address, seed) = (plan.method, plan.target(), plan.address(), plan.seed);
    let lines = format!(
        "{method} {target} HTTP/1.1\r\nHost: diary.example\r\n\
         X-Forwarded-For: {address}\r\n{MARKER}: {seed}\r\n"
    );
    Message::new(random, &lines, &plan.request)
}

/// Checks one response, and returns whether the connection stays open.
async fn receive(run: &Run, reader: &mut Reader, exchange: &Exchange) -> Result<bool> {
    let (plan, mut interim) = (&exchange.plan, Vec::new());
    let (status, header) = loop {
        let header = reader.header().await?.context("a close in place of the response")?;
        let status = header.first_line.strip_prefix("HTTP/1.1 ").and_then(|rest| rest.get(..3));
        match status.and_then(|status| status.parse().ok()) {
            Some(status @ 100..200) => interim.push(status),
            status => break (status.context(format!("not a response: {header:?}"))?, header),
        }
    };
    exchange.note(|progress| progress.client_has_header = true);
    let mut body = match status {
        204 | 304 => Incoming::of_length(0),
        _ if plan.method == "HEAD" => Incoming::of_length(0),
        _ => header.body()?.with_context(|| format!("no length and no chunks: {header:?}"))?,
    };
    reader.body(&mut body, plan.client_reads()).await?;
    exchange.note(|progress| progress.client_has_response = true);
    let (marker, length) = (header.get(MARKER), header.get("content-length"));
    let response = Response { interim, status, marker, length, body: body.bytes, end: body.end };
    exchange.check(&response, plan.interim, &run.error_page)?;

    let closes = plan.is_early() || exchange.ends_in_error_page();
    let announced = header.get("connection").as_deref() == Some("close");
    ensure!(announced == closes, "`Connection: close` should be there: {closes}; {header:?}");
    if closes {
        reader.close().await?;
    }
    let is_cut = [Scenario::UpstreamAbortsBody, Scenario::ClientAbortsResponse];
    Ok(!closes && !is_cut.contains(&plan.scenario))
}
