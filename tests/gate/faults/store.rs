//! The steps that change the store, or take it away.

use std::collections::BTreeSet;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde_json::json;
use sqlx::{Connection, SqliteConnection};
use tokio::runtime::Runtime;

use super::Run;
use super::model::{SCOPES, Scope, VISITORS, Visitor, next_to_change};
use crate::support::*;

#[derive(Clone, Copy)]
pub enum Route {
    Command,
    Api,
}

/// A ban or an unban that has been asked for.
pub struct Change {
    ban: (Scope, Visitor),
    is_unban: bool,
    /// The error message, if the change failed.
    outcome: JoinHandle<Result<(), String>>,
}

/// Another program's write transaction on a SQLite store. Dropping it ends it.
pub struct WriteLock {
    _connection: SqliteConnection,
}

impl WriteLock {
    fn take(folder: &Folder) -> Self {
        let url = format!("sqlite:{}", folder.path("state/store.sqlite").display());
        Runtime::new().unwrap().block_on(async {
            let mut connection = SqliteConnection::connect(&url).await.unwrap();
            let lock = "PRAGMA busy_timeout = 60000; BEGIN IMMEDIATE";
            sqlx::raw_sql(lock).execute(&mut connection).await.unwrap();
            Self { _connection: connection }
        })
    }
}

impl Run {
    /// Requests a ban or an unban, and does not wait for the response.
    fn begin_change(&mut self, route: Route) -> Change {
        let ban @ (scope, Visitor(kind, who)) = loop {
            let scope = self.random.choice(SCOPES).unwrap();
            let banned = self.model.stored.iter().filter(|ban| ban.0 == scope).map(|ban| ban.1);
            let ban = (scope, next_to_change(&mut self.random, banned.collect()));
            if self.model.unknown.insert(ban) {
                break ban;
            }
        };
        let is_unban = self.model.stored.contains(&ban);
        let verb = if is_unban { "unban" } else { "ban" };
        let line = format!("{verb} --{kind} {who} --scope {}", scope.name);
        self.note(line.clone());
        self.crowd.allow(&self.model.verdicts());
        let outcome = match route {
            Route::Command => {
                let folder = self.folder.clone();
                thread::spawn(move || match folder.run(&line) {
                    ran if ran.code == 0 => Ok(()),
                    ran => Err(format!("{ran:?}")),
                })
            }
            Route::Api => {
                let mut query = form_urlencoded::Serializer::new(String::from("/v1/bans?"));
                let mut asked = match is_unban {
                    true => {
                        let target = query.extend_pairs([(kind, who), ("scope", scope.name)]);
                        self.api.request("DELETE", &target.finish())
                    }
                    false => self.api.banning(json!({ kind: who, "scope": scope.name })),
                }
                .open();
                thread::spawn(move || match asked.read_response() {
                    Ok(response) if matches!(response.status, 200 | 201) => Ok(()),
                    response => Err(format!("{response:?}")),
                })
            }
        };
        Change { ban, is_unban, outcome }
    }

    /// Waits for the response. After success, the model knows what the store holds.
    fn end_change(&mut self, Change { ban, is_unban, outcome }: Change) -> Result<(), String> {
        outcome.join().unwrap()?;
        self.model.unknown.remove(&ban);
        match is_unban {
            true => self.model.stored.remove(&ban),
            false => self.model.stored.insert(ban),
        };
        Ok(())
    }

    /// In an outage, the next steps go on while the change waits.
    pub fn change(&mut self, route: Route) {
        let change = self.begin_change(route);
        if self.is_store_down {
            self.waiting.push(change);
        } else {
            self.end_change(change).expect("the store is up");
        }
    }

    pub fn ban_in_odd_scope(&mut self) {
        let response = self.api.banning(json!({ "user": "troll", "scope": "diary/@ @" })).send();
        assert_eq!(response.status, 422, "{response:?}");
    }

    /// Waits a random time, so that the next fault lands anywhere in a change.
    fn get_partway_through_a_change(&mut self) {
        let change = self.begin_change(Route::Api);
        self.waiting.push(change);
        thread::sleep(Duration::from_micros(self.random.u64(..8000)));
    }

    pub fn kill_during_change(&mut self) {
        self.get_partway_through_a_change();
        self.restart(|_| ());
        // PostgreSQL may still be committing the dead gate's change. The next writer waits for it.
        self.change(Route::Api);
        self.ask_the_store();
    }

    pub fn change_while_down(&mut self) {
        self.restart(|run| run.change(Route::Command));
    }

    fn is_store_failing(&self) -> bool {
        let health = self.gate().admin("/healthz").send().json();
        health["failing"].as_array().unwrap().contains(&json!("store"))
    }

    pub fn take_store_away(&mut self) {
        self.get_partway_through_a_change();
        self.is_store_down = true;
        match &mut self.postgres {
            Some(postgres) => {
                postgres.kill();
                wait_until("the gate to miss the store", || self.is_store_failing());
            }
            None => self.lock = Some(WriteLock::take(&self.folder)),
        }
    }

    pub fn bring_store_back(&mut self) {
        self.postgres.iter_mut().for_each(Postgres::restart);
        (self.lock, self.is_store_down) = (None, false);
        wait_until("the gate to find the store", || !self.is_store_failing());
        self.ask_the_store();
    }

    /// Learns the outcome of every change that failed, and waits for the gate to learn it too.
    /// In all else the store must agree with the model.
    pub fn ask_the_store(&mut self) {
        for change in std::mem::take(&mut self.waiting) {
            let (scope, Visitor(_, who)) = change.ban;
            if let Err(told) = self.end_change(change) {
                *self.counts.entry("(changes with no known outcome)".into()).or_default() += 1;
                self.note(format!("{who} in {} was told {told}", scope.name));
            }
        }
        let known = |row: &String| {
            let (scope, subject) = row.split_once(' ').unwrap();
            let who = subject.replace("::/64", "::1");
            let scope = SCOPES.into_iter().find(|known| known.name == scope);
            scope.zip(VISITORS.into_iter().find(|known| known.1 == who)).expect(row)
        };
        let listed = rows(&self.folder.run("bans --json").ok().json(), &["scope", "subject"]);
        let stored: BTreeSet<_> = listed.iter().map(known).collect();
        for ban @ (scope, who) in stored.symmetric_difference(&self.model.stored) {
            let is_unknown = self.model.unknown.contains(ban);
            assert!(is_unknown, "the store is wrong about {who:?} in {}: {listed:?}", scope.name);
        }
        (self.model.stored, self.model.unknown) = (stored, BTreeSet::new());
        wait_until("the gate to agree with the store", || self.wrong_verdicts().is_empty());
    }
}
