//! A random mix of edits, broken saves, deploys, bans, kills and outages, against a model of who
//! should be banned. No banned visitor may pass and no other be blocked, after a step or during it.
//!
//! The test runs one round, with every kind of step, from a fixed seed. For a long run:
//!
//! ```sh
//! QUIETGATE_FAULT_SEED=7 QUIETGATE_FAULT_SECONDS=600 cargo test --test gate faults:: -- --nocapture
//! ```

mod crowd;
mod files;
mod model;
mod store;

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener};
use std::ops::Range;
use std::time::Instant;

use fastrand::Rng;

use self::crowd::{Crowd, visit};
use self::model::{Model, SCOPES, visits};
use self::store::{Change, Route, WriteLock};
use crate::support::*;

/// A step's name and its function, which returns once its effect is visible.
type Step = (&'static str, fn(&mut Run));

const COMMAND: Step = ("change by command", |run| run.change(Route::Command));
const API: Step = ("change by API", |run| run.change(Route::Api));
const RENAME: Step = ("save by rename", Run::save_by_rename);
const KILL: Step = ("kill", |run| run.restart(|_| ()));

/// These may come during an outage too.
const FILE_STEPS: [Step; 13] = [
    RENAME,
    ("save in place", Run::save_in_place),
    ("save slowly", Run::save_slowly),
    ("save a syntax error", Run::save_syntax_error),
    ("save a truncated file", Run::save_truncated),
    ("save junk", Run::save_junk),
    ("save an unreadable term", Run::save_unreadable_term),
    ("save an oddly named journal", Run::save_odd_name),
    ("delete a journal", Run::delete_journal),
    ("deploy by copy", |run| run.deploy(false, 0)),
    ("deploy by rename", |run| run.deploy(true, 0)),
    ("deploy hundreds by copy", |run| run.deploy(false, 300)),
    ("deploy hundreds by rename", |run| run.deploy(true, 300)),
];

const OTHER_STEPS: [Step; 6] = [
    KILL,
    ("kill during a save", Run::kill_during_save),
    ("kill during a change", Run::kill_during_change),
    ("change files while down", Run::change_files_while_down),
    ("change by command while down", Run::change_while_down),
    ("ban in an odd scope", Run::ban_in_odd_scope),
];

/// Every step in a random order, and the commonest several times, with an outage among them.
fn round(random: &mut Rng) -> Vec<Step> {
    let mut steps = [&FILE_STEPS[..], &OTHER_STEPS, &[RENAME, COMMAND, API].repeat(4)].concat();
    let mut outage = vec![COMMAND, API, KILL];
    outage.extend((0..3).map(|_| random.choice(FILE_STEPS).unwrap()));
    random.shuffle(&mut steps);
    random.shuffle(&mut outage);
    outage.insert(0, ("take the store away", Run::take_store_away));
    outage.push(("bring the store back", Run::bring_store_back));
    // Not among the first, so that the store has bans to lose.
    let at = random.usize(steps.len() / 2..steps.len());
    steps.splice(at..at, outage);
    steps
}

#[test]
fn sqlite() {
    play("SQLite", None, 10_000..12_500);
}

#[test]
fn postgres() {
    play("PostgreSQL", Some(Postgres::start()), 12_500..15_000);
}

fn play(store: &str, postgres: Option<Postgres>, ports: Range<u16>) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let seed = setting("QUIETGATE_FAULT_SEED").unwrap_or(1);
    let seconds = setting("QUIETGATE_FAULT_SECONDS").unwrap_or(0);
    let (mut run, started) = (Run::new(seed, postgres, ports), Instant::now());
    while run.history.is_empty() || started.elapsed().as_secs() < seconds {
        round(&mut run.random).into_iter().for_each(|step| run.take(step));
    }
    run.ask_the_store();
    let counts: Vec<_> = run.counts.iter().map(|(kind, n)| format!("{n:>7}  {kind}")).collect();
    println!(
        "{store}, seed {seed}: {} steps in {} s; {} verdicts checked after steps, and {} during them\n{}",
        run.history.len(),
        started.elapsed().as_secs(),
        run.checked,
        run.crowd.checked(),
        counts.join("\n"),
    );
}

struct Run {
    seed: u64,
    random: Rng,
    model: Model,
    /// How many versions of files there have been.
    versions: u32,
    crowd: Crowd,
    /// `None` in the middle of a restart.
    gate: Option<Gate>,
    api: Api,
    folder: Folder,
    upstream: Upstream,
    postgres: Option<Postgres>,
    lock: Option<WriteLock>,
    is_store_down: bool,
    /// Changes whose responses have not been read.
    waiting: Vec<Change>,
    history: Vec<String>,
    counts: BTreeMap<String, usize>,
    checked: usize,
}

impl Run {
    /// The gate keeps one of `ports` across restarts, so that the crowd meets it from its first
    /// moment. They are below those that the system hands out, and those of [`Postgres`].
    fn new(seed: u64, postgres: Option<Postgres>, ports: Range<u16>) -> Self {
        let address = std::iter::repeat_with(|| fastrand::u16(ports.clone()))
            .map(|port| SocketAddr::from(([127, 0, 0, 1], port)))
            .find(|address| TcpListener::bind(address).is_ok())
            .unwrap();
        let (upstream, store) =
            (Upstream::start(), postgres.as_ref().map(Postgres::table).unwrap_or_default());
        let other = format!(
            "[sites.other]\nhosts = 'other.example'\nupstream = '{}'\n{}",
            upstream.url(),
            JWT.replace("diary", "other")
        );
        let folder = diary(&upstream, &format!("access_log = 'off'\n{ADMIN}{store}{other}"), JWT);
        let config = folder.read("quietgate.toml").replacen("127.0.0.1:0", &address.to_string(), 1);
        folder.save("quietgate.toml", config);
        let (mut random, mut model) = (Rng::with_seed(seed), Model::default());
        for (version, scope) in (1..).zip(SCOPES) {
            let bans = [(random.choice(model::VISITORS).unwrap(), "")].into();
            let list = model::List { version, bans, broken: None };
            folder.save(scope.file, list.text());
            model.lists.insert(scope, list);
        }
        let gate = folder.start();
        Self {
            seed,
            random,
            versions: SCOPES.len() as u32,
            crowd: Crowd::new(address, model.verdicts()),
            model,
            api: gate.api("root"),
            gate: Some(gate),
            folder,
            upstream,
            postgres,
            lock: None,
            is_store_down: false,
            waiting: Vec::new(),
            history: Vec::new(),
            counts: BTreeMap::new(),
            checked: 0,
        }
    }

    fn gate(&self) -> &Gate {
        self.gate.as_ref().unwrap()
    }

    fn take(&mut self, (name, step): Step) {
        self.history.push(format!("{}. {name}", self.history.len() + 1));
        *self.counts.entry(name.into()).or_default() += 1;
        step(self);
        let (wrong, verdicts) = (self.wrong_verdicts(), self.model.verdicts());
        assert!(wrong.is_empty(), "after the last step: {wrong:#?}");
        self.checked += verdicts.iter().flatten().count();
        self.crowd.end_step(verdicts);
        // The upstream remembers every request until it is asked.
        self.upstream.received();
    }

    /// Adds to the history of this step.
    fn note(&mut self, note: String) {
        *self.history.last_mut().unwrap() += &format!("\n     {note}");
    }

    fn wrong_verdicts(&self) -> Vec<String> {
        let wrong = |((page, who), expected): (_, Option<u16>)| {
            let (expected, got) = (expected?, visit(self.gate().address, page, who).status());
            (got != expected).then(|| format!("{who:?} in {} got {got}", page.name))
        };
        visits().zip(self.model.verdicts()).filter_map(wrong).collect()
    }

    /// With SIGKILL.
    fn restart(&mut self, meanwhile: impl FnOnce(&mut Self)) {
        self.crowd.set_restarting(true);
        self.gate = None;
        meanwhile(self);
        self.api = self.api.on(self.gate.insert(self.folder.start()));
        self.crowd.set_restarting(false);
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("QUIETGATE_FAULT_SEED={}, after:\n{}", self.seed, self.history.join("\n"));
        }
    }
}
