//! The two logs: messages on standard error, and the access log on standard output.
//!
//! Each is written by a thread of its own from a bounded queue. When a reader stalls, lines are
//! dropped and counted, and no request waits.

use std::io::{self, Write};
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use jiff::Timestamp;
use log::{Level, LevelFilter, Log, Metadata, Record};

use super::locked;
use super::supervisor::Supervisor;
use crate::formats::problem::OneLine;

/// Bytes waiting for each reader.
const QUEUE_SIZE: usize = 4 << 20;
/// Lines are batched for this long, so that a busy gate writes many at once.
const GATHER: Duration = Duration::from_millis(5);

/// Stall timeout for one write.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

pub static MESSAGES: LazyLock<Output> = LazyLock::new(Output::default);
pub static ACCESS: LazyLock<Output> = LazyLock::new(Output::default);

/// With `QUIETGATE_LOG=debug`, the libraries' messages are shown too.
pub fn start(supervisor: &Supervisor) {
    MESSAGES.start("message log", io::stderr(), supervisor);
    ACCESS.start("access log", io::stdout(), supervisor);
    let debug = std::env::var_os("QUIETGATE_LOG").is_some_and(|level| level == "debug");
    log::set_max_level(if debug { LevelFilter::Debug } else { LevelFilter::Info });
    let _ = log::set_logger(&Logger);
}

/// Gives both readers a moment to take what is queued.
pub fn finish() {
    ACCESS.finish();
    MESSAGES.finish();
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        // pingora reports each misbehaving client as an error, with the bytes that it sent.
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
            || log::max_level() == LevelFilter::Debug
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            let level = match record.level() {
                Level::Error => "error: ",
                Level::Warn => "warning: ",
                _ => "",
            };
            let line =
                format!("{:.3} {level}{}", Timestamp::now(), OneLine(&record.args().to_string()));
            MESSAGES.line(line.as_bytes());
        }
    }

    fn flush(&self) {}
}

#[derive(Default)]
pub struct Output {
    queue: Mutex<Queue>,
    changed: Condvar,
    dropped: AtomicU64,
}

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    /// The thread is writing or batching, and will check the queue again without being woken.
    busy: bool,
}

impl Output {
    fn start(
        &'static self,
        name: &'static str,
        writer: impl Write + Send + 'static,
        supervisor: &Supervisor,
    ) {
        // The writer, and the count of dropped lines already reported. A new run waits on this lock
        // for a stalled one.
        let writer = Mutex::new((writer, 0));
        supervisor.thread(name, move |heartbeat| -> anyhow::Result<()> {
            let (writer, reported) = &mut *locked(&writer);
            loop {
                heartbeat.rest()?;
                let lines = self.take();
                heartbeat.beat(STALL_TIMEOUT)?;
                writer.write_all(&lines).and_then(|()| writer.flush())?;
                let dropped = self.dropped() - *reported;
                if dropped > 0 {
                    log::warn!(
                        "{dropped} lines were dropped because the {name} is read too slowly"
                    );
                    *reported += dropped;
                }
                thread::sleep(GATHER);
            }
        });
    }

    pub fn line(&self, line: &[u8]) {
        let mut queue = locked(&self.queue);
        if queue.bytes.len() + line.len() > QUEUE_SIZE {
            self.dropped.fetch_add(1, Relaxed);
            return;
        }
        queue.bytes.extend_from_slice(line);
        queue.bytes.push(b'\n');
        if !std::mem::replace(&mut queue.busy, true) {
            self.changed.notify_all();
        }
    }

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    fn take(&self) -> Vec<u8> {
        let mut queue = locked(&self.queue);
        while queue.bytes.is_empty() {
            queue.busy = false;
            self.changed.notify_all();
            queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
        std::mem::take(&mut queue.bytes)
    }

    fn finish(&self) {
        let queue = locked(&self.queue);
        drop(
            self.changed.wait_timeout_while(queue, Duration::from_millis(500), |queue| queue.busy),
        );
    }
}

/// Rate-limits a message that any request can cause.
#[derive(Debug, Default)]
pub struct Throttle(AtomicI64);

impl Throttle {
    const SECONDS: i64 = 10;

    pub const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    pub fn allows(&self) -> bool {
        let now = Timestamp::now().as_second();
        self.0
            .fetch_update(Relaxed, Relaxed, |last| {
                ((now - last).abs() >= Self::SECONDS).then_some(now)
            })
            .is_ok()
    }
}
