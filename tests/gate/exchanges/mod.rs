//! Several visitors send random legal exchanges through the gate at once, over shared upstream
//! connections. Each must get exactly their own response, and the upstream exactly their request.
//!
//! The seed fixes every plan and every split of the bytes, but not how the visitors interleave.
//! For a long run:
//!
//! ```sh
//! QUIETGATE_EXCHANGE_SEED=7 QUIETGATE_EXCHANGES=100000 cargo test --test gate exchanges:: -- --nocapture
//! ```

mod exchange;
mod http1;
mod http2;
mod plan;
mod upstream;
mod wire;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, anyhow};
use fastrand::Rng;
use rustix::process::Signal;
use tokio::task::JoinSet;

use self::exchange::Exchange;
use self::plan::{BANNED_ADDRESS, Plan};
use self::upstream::Upstream;
use crate::support::{Authority, Folder, Gate, PATIENCE};

/// Half of them speak HTTP/2.
const VISITORS: usize = 6;

#[tokio::test]
async fn every_visitor_gets_their_own_response_and_the_upstream_their_request() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let seed = setting("QUIETGATE_EXCHANGE_SEED").unwrap_or(1);
    let count = setting("QUIETGATE_EXCHANGES").unwrap_or(900) as usize;
    let (upstream, authority) = (Arc::new(Upstream::bind().unwrap()), Authority::new());
    let gate = start_gate(upstream.address(), &authority);
    let run = Arc::new(Run {
        upstream: upstream.clone(),
        http: gate.address,
        https: gate.address_after("listening on https://"),
        root_certificate: authority.pem(),
        error_page: gate.get("/").ip(BANNED_ADDRESS).send().body.into(),
    });

    let (mut random, mut visitors) = (Rng::with_seed(seed), JoinSet::new());
    for _ in 0..VISITORS / 2 {
        visitors.spawn(http1::visit(run.clone(), random.fork(), count.div_ceil(VISITORS)));
        visitors.spawn(http2::visit(run.clone(), random.fork(), count.div_ceil(VISITORS)));
    }
    let visits = async {
        while let Some(visit) = visitors.join_next().await {
            visit??;
        }
        // This closes the pool, so that the upstream reads any stray bytes that are left in it.
        gate.signal(Signal::KILL);
        Ok(())
    };
    let settings = format!("QUIETGATE_EXCHANGE_SEED={seed} QUIETGATE_EXCHANGES={count}");
    if let Err(fault) = upstream.serve(visits).await {
        let causes: Vec<_> = fault.chain().map(ToString::to_string).collect();
        panic!("{settings}\n{}", causes.join("\n"));
    }
    let (all, reused) =
        (upstream.requests.load(Relaxed), upstream.requests_on_reused.load(Relaxed));
    println!("{settings}: {reused} of {all} requests came on a reused connection");
    // Two plans in five end their connection.
    assert!(reused >= all / 3, "too few connections were reused");
}

fn start_gate(upstream: SocketAddr, authority: &Authority) -> Gate {
    let (certificate, key) = authority.issue("diary.example");
    let config = format!(
        "listen = ['127.0.0.1:0']
         threads = 2
         access_log = 'off'
         [tls]
         listen = ['127.0.0.1:0']
         certificates = [{{ cert = 'diary.pem', key = 'diary.key' }}]
         [client]
         trusted_proxies = ['127.0.0.1']
         [sites.diary]
         hosts = ['diary.example']
         upstream = 'http://{upstream}'
         blocklist = 'diary.toml'"
    );
    Folder::new()
        .with("quietgate.toml", config)
        .with("diary.toml", format!("ips = ['{BANNED_ADDRESS}']"))
        .with("diary.pem", certificate)
        .with("diary.key", key)
        .start()
}

/// What the visitors share.
struct Run {
    upstream: Arc<Upstream>,
    http: SocketAddr,
    https: SocketAddr,
    root_certificate: String,
    error_page: Vec<u8>,
}

impl Run {
    fn begin(&self, plan: Plan) -> Arc<Exchange> {
        let exchange = Arc::new(Exchange::new(plan));
        self.upstream.expected.lock().unwrap().insert(exchange.plan.target(), exchange.clone());
        exchange
    }

    /// Runs a client's side of these exchanges, and waits for the upstream's side to end too.
    async fn play<T>(
        &self,
        protocol: &str,
        batch: &[Arc<Exchange>],
        client: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let both_sides = async {
            let kept = client.await?;
            for exchange in batch {
                let due = exchange.attempts_due();
                exchange.wait_until(|progress| progress.attempts_ended == due).await;
                self.upstream.expected.lock().unwrap().remove(&exchange.plan.target());
            }
            Ok(kept)
        };
        let played = tokio::time::timeout(PATIENCE, both_sides).await;
        played.unwrap_or_else(|_| Err(anyhow!("it stalled"))).with_context(|| {
            let batch: Vec<_> = batch.iter().map(|exchange| exchange.describe()).collect();
            format!("an {protocol} client, in {}", batch.join("\n  and "))
        })
    }
}
