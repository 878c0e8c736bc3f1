//! Requests that go on while something else happens.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::{PATIENCE, Request, wait_until};

pub struct Load {
    stop: Arc<AtomicBool>,
    count: Arc<AtomicUsize>,
    thread: JoinHandle<()>,
}

impl Load {
    /// Runs `step`, which asserts, again and again.
    pub fn of(mut step: impl FnMut() + Send + 'static) -> Self {
        let (stop, count) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
        let (stopped, counted, started) = (stop.clone(), count.clone(), Instant::now());
        let thread = thread::spawn(move || {
            while !stopped.load(Relaxed) && started.elapsed() < 3 * PATIENCE {
                step();
                counted.fetch_add(1, Relaxed);
                // A pace that does not use up the machine's ports.
                thread::sleep(Duration::from_millis(2));
            }
        });
        let load = Self { stop, count, thread };
        load.go_on();
        load
    }

    pub fn expecting(status: u16, request: Request) -> Self {
        Self::of(move || assert_eq!(request.status(), status))
    }

    fn go_on(&self) {
        let enough = self.count.load(Relaxed) + 10;
        wait_until("more load", || self.count.load(Relaxed) >= enough || self.thread.is_finished());
    }

    /// Panics if any step did.
    pub fn finish(self) {
        self.go_on();
        self.stop.store(true, Relaxed);
        self.thread.join().expect("a request under load went wrong");
    }
}
