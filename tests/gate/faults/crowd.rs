//! Background traffic that runs during the steps.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use super::model::{Scope, Verdicts, Visitor, visits};
use crate::support::Request;

pub fn visit(gate: SocketAddr, page: Scope, Visitor(kind, who): Visitor) -> Request {
    let request = Request::new(gate, "GET", page.path).host(page.host);
    if kind == "user" { request.user(who) } else { request.ip(who) }
}

/// Stops when dropped.
pub struct Crowd(Arc<Mutex<State>>);

/// Locked for the length of each request, so that none is checked against what was expected before
/// or after it.
#[derive(Default)]
struct State {
    expected: Verdicts,
    is_restarting: bool,
    checked: usize,
    /// The wrong results, by the visit's position. No status means no response.
    wrong: Vec<(usize, Result<u16, String>)>,
}

impl Crowd {
    pub fn new(gate: SocketAddr, expected: Verdicts) -> Self {
        let state = Arc::new(Mutex::new(State { expected, ..State::default() }));
        let shared = Arc::downgrade(&state);
        let requests: Vec<_> = visits().map(|(page, who)| visit(gate, page, who)).collect();
        thread::spawn(move || {
            while let Some(state) = shared.upgrade() {
                let at = fastrand::usize(..requests.len());
                state.lock().unwrap().send(at, &requests[at]);
                // A pace that does not use up the machine's ports.
                thread::sleep(Duration::from_millis(2));
            }
        });
        Self(state)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// From now on, accepts these verdicts as well as those expected so far.
    pub fn allow(&self, verdicts: &Verdicts) {
        for (expected, verdict) in self.state().expected.iter_mut().zip(verdicts) {
            expected.take_if(|expected| Some(*expected) != *verdict);
        }
    }

    /// The same, for the whole of this step.
    pub fn excuse(&self, verdicts: &Verdicts) {
        self.allow(verdicts);
        self.state().wrong.retain(|(at, got)| got.is_err() || got.clone().ok() != verdicts[*at]);
    }

    pub fn set_restarting(&self, is_restarting: bool) {
        self.state().is_restarting = is_restarting;
    }

    /// Panics if a verdict was wrong during the step. From now on, only these are right.
    pub fn end_step(&self, verdicts: Verdicts) {
        let mut state = self.state();
        let told = |(at, got): (usize, _)| {
            let (page, who) = visits().nth(at).unwrap();
            format!("{who:?} in {} got {got:?}", page.name)
        };
        let wrong: Vec<_> = state.wrong.drain(..).map(told).collect();
        state.expected = verdicts;
        drop(state);
        assert!(wrong.is_empty(), "during the last step: {wrong:#?}");
    }

    pub fn checked(&self) -> usize {
        self.state().checked
    }
}

impl State {
    fn send(&mut self, at: usize, request: &Request) {
        match (request.try_send().map(|response| response.status), self.expected[at]) {
            (Err(_), _) if self.is_restarting => {}
            (Ok(200 | 503), None) => {}
            (Ok(status), Some(expected)) if status == expected => self.checked += 1,
            (got, _) => self.wrong.push((at, got.map_err(|error| error.to_string()))),
        }
    }
}
