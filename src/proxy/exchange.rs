//! Watches over one request while pingora serves it.
//!
//! No hook runs while an exchange is idle, and pingora's time limits are for single reads. So the
//! exchange runs beside a supervisor in one task, and the hooks tell it how far things have come.

use std::cell::{Cell, RefCell};
use std::os::fd::{BorrowedFd, RawFd};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use jiff::Timestamp;
use pingora::apps::{HttpServerApp, ReusedHttpStream};
use pingora::protocols::http::ServerSession;
use pingora::proxy::HttpProxy;
use pingora::server::ShutdownWatch;
use pingora::server::configuration::ServerConf;
use tokio::time::{Instant, sleep, timeout_at};

use super::{Hooks, access_log};
use crate::admin::Admin;
use crate::config::AccessLog;
use crate::core::verdict::Verdict;
use crate::gate::Gate;
use crate::gate::arrival::Arrival;
use crate::gate::finding::Grounds;
use crate::gate::request::Peer;

/// The supervisor looks no more often than this, however many bans are made. Most requests are over before it first does.
const TICK: Duration = Duration::from_millis(200);

tokio::task_local! {
    static EXCHANGE: Exchange;
}

struct Exchange {
    peer: Peer,
    stage: Cell<Stage>,
    /// Whatever the client sends from now on belongs to its next request.
    is_whole: Cell<bool>,
    /// From its passing to its end: what a new ban is held against.
    admitted: RefCell<Option<Arc<Arrival>>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    ReadingHead,
    Judging,
    /// `since` is when the upstream last had something new to work on.
    AwaitingAnswer {
        socket: RawFd,
        since: Instant,
    },
    GivenUp,
    Answering,
}

pub struct Proxy {
    pub gate: Arc<Gate>,
    inner: Arc<HttpProxy<Hooks>>,
}

impl Proxy {
    /// `https_port` is where the redirect from HTTP leads.
    pub fn new(gate: Arc<Gate>, admin: Arc<Admin>, https_port: Option<u16>) -> Self {
        let threads = gate.live.config().process.threads;
        let conf =
            ServerConf { threads, upstream_keepalive_pool_size: 512, ..ServerConf::default() };
        Self {
            gate: gate.clone(),
            inner: Arc::new(pingora::proxy::http_proxy(
                &Arc::new(conf),
                Hooks { gate, admin, https_port },
            )),
        }
    }

    /// Serves one request whose head must be whole by `head_due`, and gives the connection back
    /// if it can take another.
    ///
    /// It is not an `async fn`, whose state would hold a second copy of the large session.
    pub fn serve<'a>(
        &'a self,
        session: ServerSession,
        peer: Peer,
        head_due: Instant,
        stopping: &'a ShutdownWatch,
    ) -> impl Future<Output = Option<ReusedHttpStream>> + 'a {
        let served = self.inner.process_new_http(session, stopping);
        let supervised = async move {
            tokio::select! {
                biased;
                reusable = served => reusable,
                () = self.supervise(head_due) => None,
            }
        };
        EXCHANGE.scope(
            Exchange {
                peer,
                stage: Stage::ReadingHead.into(),
                is_whole: false.into(),
                admitted: None.into(),
            },
            supervised,
        )
    }

    /// Returns when the exchange must end.
    async fn supervise(&self, head_due: Instant) {
        // This needs no waker: it is polled after each poll of the exchange, which sets the stage.
        let head =
            std::future::poll_fn(
                |_| if is_reading_head() { Poll::Pending } else { Poll::Ready(()) },
            );
        if is_reading_head() && timeout_at(head_due, head).await.is_err() {
            return;
        }
        sleep(TICK).await;
        let mut changes = self.gate.live.changes();
        loop {
            match (stage(), self.ban_now()) {
                (Stage::Answering, Some(ban)) => return self.record_cut(&ban.0, &ban.1),
                // A stream that is under way costs nothing until the bans change.
                (Stage::Answering, None) => _ = changes.changed().await,
                // Nothing has been sent yet, so the visitor can still get the error page.
                (Stage::AwaitingAnswer { socket, since }, ban)
                    if ban.is_some()
                        || since.elapsed()
                            >= self.gate.live.load().config.limits.upstream_timeout =>
                {
                    give_up_on(socket)
                }
                _ => {}
            }
            sleep(TICK).await;
            changes.mark_unchanged();
        }
    }

    fn ban_now(&self) -> Option<Box<(Arc<Arrival>, Grounds)>> {
        let (arrival, state) =
            (EXCHANGE.with(|exchange| exchange.admitted.borrow().clone())?, self.gate.live.load());
        let site = state.config.site_for(&arrival.visit.host).unwrap_or(&arrival.site);
        match arrival.visit.judge(&state, site, Timestamp::now()) {
            Verdict::Block(cause) if !site.dry_run => Some(Box::new((arrival, (&cause).into()))),
            _ => None,
        }
    }

    fn record_cut(&self, arrival: &Arrival, grounds: &Grounds) {
        arrival.site.tally.streams_cut.add(1);
        if self.gate.live.load().config.access_log != AccessLog::Off {
            access_log::write_cut(arrival, grounds);
        }
    }
}

/// pingora's read timeout would also end silent streams, and dropping the exchange would leave no
/// way to write the error page. With its socket shut, the exchange fails as in any outage.
fn give_up_on(socket: RawFd) {
    set_stage(Stage::GivenUp);
    // SAFETY: the exchange owns this socket and is suspended, since it shares this task. Before it
    // closes or pools the socket and awaits anything else, a hook has left `AwaitingAnswer`.
    let socket = unsafe { BorrowedFd::borrow_raw(socket) };
    let _ = rustix::net::shutdown(socket, rustix::net::Shutdown::Both);
}

fn stage() -> Stage {
    EXCHANGE.with(|exchange| exchange.stage.get())
}

fn set_stage(stage: Stage) {
    EXCHANGE.with(|exchange| exchange.stage.set(stage));
}

pub fn is_reading_head() -> bool {
    EXCHANGE.try_with(|exchange| exchange.stage.get() == Stage::ReadingHead).unwrap_or(false)
}

pub fn request_is_whole() -> bool {
    EXCHANGE.try_with(|exchange| exchange.is_whole.get()).unwrap_or(false)
}

pub(super) fn note_if_whole(session: &mut ServerSession) {
    let is_whole = session.is_body_done() && !session.is_upgrade_req();
    EXCHANGE.with(|exchange| exchange.is_whole.set(is_whole));
}

pub(super) fn head_was_read() -> Peer {
    set_stage(Stage::Judging);
    EXCHANGE.with(|exchange| exchange.peer)
}

pub(super) fn admit(arrival: Arc<Arrival>) {
    EXCHANGE.with(|exchange| exchange.admitted.replace(Some(arrival)));
}

pub(super) fn finished() {
    set_stage(Stage::Answering);
    EXCHANGE.with(|exchange| exchange.admitted.take());
}

pub(super) fn await_answer_on(socket: RawFd) {
    set_stage(Stage::AwaitingAnswer { socket, since: Instant::now() });
}

pub(super) fn body_advanced() {
    if let Stage::AwaitingAnswer { socket, .. } = stage() {
        await_answer_on(socket);
    }
}

pub(super) fn answered() {
    set_stage(Stage::Answering);
}

/// For when the upstream's connection has failed: says whether the supervisor ended it.
pub(super) fn upstream_was_given_up() -> bool {
    EXCHANGE.with(|exchange| exchange.stage.replace(Stage::Judging)) == Stage::GivenUp
}
