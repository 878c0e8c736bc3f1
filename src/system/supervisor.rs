//! Starts the background tasks, and restarts any that dies or stalls.
//!
//! A task shows that it is alive through its [`Heartbeat`]. The supervisor has a thread of its own,
//! so that it depends on none of them.

use std::fmt::Display;
use std::sync::{Arc, Mutex, Once};
use std::thread;
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

use super::locked;

const TICK: Duration = Duration::from_secs(1);
/// The longest backoff between restarts of a task that keeps failing. The pause doubles up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// The most threads kept for one task. A stalled thread cannot be killed, and ends when it wakes.
const MOST_RUNS: usize = 4;

#[derive(Clone, Default)]
pub struct Supervisor(Arc<Shared>);

struct Shared {
    tasks: Mutex<Vec<Arc<Task>>>,
    thread: Once,
}

impl Default for Shared {
    fn default() -> Self {
        Self { tasks: Mutex::default(), thread: Once::new() }
    }
}

/// A failed task keeps its state until its next run has sent a heartbeat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TaskState {
    #[default]
    Ok,
    Stalled,
    Dead,
}

pub struct TaskReport {
    pub name: String,
    pub state: TaskState,
    pub restarts: u64,
}

pub struct Task {
    name: String,
    start: Box<dyn Fn(Heartbeat) -> Option<AbortHandle> + Send + Sync>,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    state: TaskState,
    /// The number of the current run. Any other has been abandoned.
    run: u64,
    /// Runs that have not ended.
    runs: usize,
    abort: Option<AbortHandle>,
    beat_due: Option<Instant>,
    started: Option<Instant>,
    restart_due: Option<Instant>,
    pause: Duration,
    restarts: u64,
    is_stopped: bool,
}

/// One run of a task. Dropping it, by returning or by a panic, reports the run's death.
pub struct Heartbeat {
    task: Arc<Task>,
    run: u64,
}

impl Supervisor {
    pub fn thread<E: Display>(
        &self,
        name: &str,
        work: impl Fn(&Heartbeat) -> Result<(), E> + Send + Sync + 'static,
    ) -> Arc<Task> {
        let work = Arc::new(work);
        self.add(name, move |heartbeat| {
            let (builder, work) =
                (thread::Builder::new().name(heartbeat.task.name.replace('\0', "")), work.clone());
            drop(builder.spawn(move || heartbeat.report(work(&heartbeat))));
            None
        })
    }

    pub fn future<E: Display, F>(
        &self,
        name: &str,
        runtime: &Handle,
        work: impl Fn(Arc<Heartbeat>) -> F + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<(), E>> + Send + 'static,
    {
        let runtime = runtime.clone();
        self.add(name, move |heartbeat| {
            let heartbeat = Arc::new(heartbeat);
            let work = work(heartbeat.clone());
            Some(runtime.spawn(async move { heartbeat.report(work.await) }).abort_handle())
        });
    }

    fn add(
        &self,
        name: &str,
        start: impl Fn(Heartbeat) -> Option<AbortHandle> + Send + Sync + 'static,
    ) -> Arc<Task> {
        let task = Arc::new(Task {
            name: name.into(),
            start: Box::new(start),
            progress: Mutex::default(),
        });
        locked(&self.0.tasks).push(task.clone());
        task.start();
        self.0.thread.call_once(|| {
            let shared = Arc::downgrade(&self.0);
            thread::spawn(move || {
                while let Some(shared) = shared.upgrade() {
                    Self(shared).tick(Instant::now());
                    thread::sleep(TICK);
                }
            });
        });
        task
    }

    fn tick(&self, now: Instant) {
        for task in self.tasks() {
            let mut progress = locked(&task.progress);
            if progress.beat_due.is_some_and(|due| due <= now) {
                progress.give_up(&task.name, TaskState::Stalled, now);
            } else if progress.runs < MOST_RUNS
                && progress.restart_due.take_if(|due| *due <= now).is_some()
            {
                progress.restarts += 1;
                drop(progress);
                task.start();
            }
        }
    }

    fn tasks(&self) -> Vec<Arc<Task>> {
        let mut tasks = locked(&self.0.tasks);
        tasks.retain(|task| !locked(&task.progress).is_stopped);
        tasks.clone()
    }

    pub fn reports(&self) -> Vec<TaskReport> {
        let report = |task: Arc<Task>| {
            let Progress { state, restarts, .. } = *locked(&task.progress);
            TaskReport { name: task.name.clone(), state, restarts }
        };
        self.tasks().into_iter().map(report).collect()
    }

    /// Stops supervising, for a process that is about to exit, so that its tasks may end unreported.
    pub fn stop_supervising(&self) {
        self.tasks().iter().for_each(|task| locked(&task.progress).is_stopped = true);
    }
}

impl Task {
    fn start(self: &Arc<Self>) {
        let mut progress = locked(&self.progress);
        (progress.runs, progress.started) = (progress.runs + 1, Some(Instant::now()));
        let heartbeat = Heartbeat { task: self.clone(), run: progress.run };
        drop(progress);
        let abort = (self.start)(heartbeat);
        locked(&self.progress).abort = abort;
    }

    /// Stops the task. A thread ends at its next heartbeat.
    pub fn stop(&self) {
        let mut progress = locked(&self.progress);
        (progress.is_stopped, progress.run) = (true, progress.run + 1);
    }
}

impl Progress {
    fn give_up(&mut self, name: &str, state: TaskState, now: Instant) {
        let lasted = self.started.is_some_and(|started| now - started > 2 * LONGEST_PAUSE);
        self.pause = if lasted { TICK } else { (2 * self.pause).clamp(TICK, LONGEST_PAUSE) };
        (self.state, self.run, self.beat_due) = (state, self.run + 1, None);
        self.restart_due = Some(now + self.pause);
        self.abort.take().inspect(|run| run.abort());
        let what = if state == TaskState::Stalled { "has stalled" } else { "has died" };
        log::error!("{name} {what}, and will be started again");
    }
}

/// The run has been replaced or stopped, and must change nothing more.
#[derive(Debug, thiserror::Error)]
#[error("it was replaced")]
pub struct Replaced;

impl Heartbeat {
    /// The task is well, and will beat again within this time.
    pub fn beat(&self, within: Duration) -> Result<(), Replaced> {
        self.expect(Some(Instant::now() + within))
    }

    /// The task is well, and waits for work for as long as that takes.
    pub fn rest(&self) -> Result<(), Replaced> {
        self.expect(None)
    }

    fn expect(&self, due: Option<Instant>) -> Result<(), Replaced> {
        let mut progress = locked(&self.task.progress);
        if progress.run != self.run {
            return Err(Replaced);
        }
        (progress.state, progress.beat_due) = (TaskState::Ok, due);
        Ok(())
    }

    fn report(&self, ended: Result<(), impl Display>) {
        if let Err(error) = ended
            && locked(&self.task.progress).run == self.run
        {
            log::error!("{}: {error}", self.task.name);
        }
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        let mut progress = locked(&self.task.progress);
        progress.runs -= 1;
        if progress.run == self.run && !progress.is_stopped {
            progress.give_up(&self.task.name, TaskState::Dead, Instant::now());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A task whose runs the test plays itself, under a supervisor that ticks only when told.
    fn played() -> (Supervisor, impl Fn() -> Option<Heartbeat>) {
        let (supervisor, (sender, runs)) = (Supervisor::default(), std::sync::mpsc::channel());
        supervisor.0.thread.call_once(|| ());
        supervisor.add("task", move |heartbeat| {
            sender.send(heartbeat).unwrap();
            None
        });
        (supervisor, move || runs.try_recv().ok())
    }

    fn after(supervisor: &Supervisor, seconds: u64) -> (TaskState, u64) {
        supervisor.tick(Instant::now() + Duration::from_secs(seconds));
        let report = &supervisor.reports()[0];
        (report.state, report.restarts)
    }

    #[test]
    fn a_task_that_panics_is_dead_until_its_next_run_beats() {
        let (supervisor, next_run) = played();
        let run = next_run().unwrap();
        assert!(thread::spawn(move || run.rest().map(|()| panic!("on purpose"))).join().is_err());
        assert_eq!(after(&supervisor, 2), (TaskState::Dead, 1));
        let run = next_run().unwrap();
        run.rest().unwrap();
        assert_eq!(after(&supervisor, 1000), (TaskState::Ok, 1));
    }

    #[test]
    fn stalled_runs_are_replaced_and_bounded() {
        let (supervisor, next_run) = played();
        let mut stuck = Vec::new();
        while let Some(run) = next_run() {
            run.beat(Duration::from_secs(10)).unwrap();
            assert_eq!(after(&supervisor, 5).0, TaskState::Ok);
            assert_eq!(after(&supervisor, 11).0, TaskState::Stalled);
            assert!(run.rest().is_err());
            stuck.push(run);
            after(&supervisor, 100);
        }
        assert_eq!(stuck.len(), MOST_RUNS);
        stuck.pop();
        after(&supervisor, 100);
        assert!(next_run().is_some());
    }
}
