//! The steps that change blocklists.

use std::fs::{self, File};
use std::io::Write;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::Run;
use super::model::{JOURNALS, List, SCOPES, Scope, VISITORS, next_to_change, witness};
use crate::support::*;

/// A file that is empty or absent for a second is documented to lift its bans.
const NEARLY_A_SECOND: Duration = Duration::from_millis(900);

const TERMS: [&str; 3] = ["", "until = 2999-01-31", "reason = \"Flooded the comments\""];
const UNREADABLE_TERMS: [&str; 3] =
    ["until = \"01/02/2027\"", "until = \"when he says sorry\"", "posting_only = \"perhaps\""];
const ODD_NAMES: [&str; 4] = ["@.toml", "a／b.toml", "@ @.toml", " .toml"];

impl Run {
    /// Gives the model a good new version of a list, in which one ban is made or lifted.
    pub fn revise(&mut self, scope: Scope) {
        let list = self.model.lists.entry(scope).or_default();
        let visitor = next_to_change(&mut self.random, list.bans.keys().copied().collect());
        if list.bans.remove(&visitor).is_none() {
            list.bans.insert(visitor, self.random.choice(TERMS).unwrap());
        }
        self.renew(scope);
    }

    fn renew(&mut self, scope: Scope) {
        self.versions += 1;
        let list = self.model.lists.get_mut(&scope).unwrap();
        (list.version, list.broken) = (self.versions, None);
        let note = format!("{} bans {:?}", scope.file, list.bans);
        self.note(note);
    }

    fn revise_any(&mut self) -> (Scope, String) {
        let scope = self.random.choice(SCOPES).unwrap();
        self.revise(scope);
        self.crowd.allow(&self.model.verdicts());
        (scope, self.model.lists[&scope].text())
    }

    fn any_with_a_file(&mut self, among: &[Scope]) -> Option<Scope> {
        let scopes = among.iter().filter(|scope| self.model.lists.contains_key(scope));
        self.random.choice(scopes.copied().collect::<Vec<_>>())
    }

    fn witness_gets(&self, scope: Scope, version: u32) -> u16 {
        self.gate().get(scope.path).host(scope.host).ip(&witness(version)).status()
    }

    fn wait_for_list(&self, scope: Scope) {
        wait_until(scope.file, || {
            self.witness_gets(scope, self.model.lists[&scope].version) == 503
        });
    }

    /// Runs `save`, in the middle of which these files are empty or absent. If a busy machine
    /// drags that out, the gate is right to lift their bans, and they are saved anew.
    fn with_a_gap(&mut self, scopes: &[Scope], save: impl FnOnce(&Folder)) {
        let started = Instant::now();
        save(&self.folder);
        if started.elapsed() < NEARLY_A_SECOND {
            return;
        }
        *self.counts.entry("(saves that took a second)".into()).or_default() += 1;
        let mut without = self.model.clone();
        without.lists.retain(|scope, _| !scopes.contains(scope));
        self.crowd.excuse(&without.verdicts());
        for &scope in scopes {
            self.renew(scope);
            self.folder.save(scope.file, self.model.lists[&scope].text());
        }
    }

    pub fn save_by_rename(&mut self) {
        let (scope, text) = self.revise_any();
        self.folder.save(scope.file, text);
        self.wait_for_list(scope);
    }

    pub fn save_in_place(&mut self) {
        let (scope, text) = self.revise_any();
        self.with_a_gap(&[scope], |folder| fs::write(folder.path(scope.file), text).unwrap());
        self.wait_for_list(scope);
    }

    /// For a moment the file is empty, absent, or half written and still open.
    pub fn save_slowly(&mut self) {
        let (scope, text) = self.revise_any();
        let (way, pause) = (self.random.u8(..3), Duration::from_millis(self.random.u64(60..200)));
        self.note(format!("{} for {pause:?}", ["empty", "absent", "open"][usize::from(way)]));
        self.with_a_gap(&[scope], |folder| {
            let (path, mut file) = (folder.path(scope.file), None);
            let mut rest = text.as_str();
            match way {
                0 => fs::write(&path, "").unwrap(),
                1 => drop(fs::remove_file(&path)),
                _ => {
                    rest = text.strip_prefix("ips = [").unwrap();
                    file.insert(File::create(&path).unwrap()).write_all(b"ips = [").unwrap();
                }
            }
            // The pause is the fault under test.
            sleep(pause);
            let mut file = file.unwrap_or_else(|| File::create(&path).unwrap());
            file.write_all(rest.as_bytes()).unwrap();
        });
        self.wait_for_list(scope);
    }

    pub fn save_unreadable_term(&mut self) {
        let scope = self.random.choice(SCOPES).unwrap();
        let bans = &mut self.model.lists.entry(scope).or_default().bans;
        let visitor = bans.keys().next().copied().or(self.random.choice(VISITORS)).unwrap();
        bans.insert(visitor, self.random.choice(UNREADABLE_TERMS).unwrap());
        self.renew(scope);
        self.crowd.allow(&self.model.verdicts());
        self.folder.save(scope.file, self.model.lists[&scope].text());
        self.wait_for_list(scope);
    }

    pub fn save_syntax_error(&mut self) {
        self.save_broken(|run, text| {
            let (from, to) = run.random.choice([("]", ""), ("\"", ""), (" = ", " ")]).unwrap();
            text.replacen(from, to, 1).into()
        });
    }

    /// The file ends within quotes. One that is cut between entries is a valid, shorter list.
    pub fn save_truncated(&mut self) {
        self.save_broken(|run, text| {
            let opening: Vec<_> = text.match_indices('"').step_by(2).collect();
            text.as_bytes()[..run.random.choice(opening).unwrap().0 + 3].into()
        });
    }

    pub fn save_junk(&mut self) {
        self.save_broken(|run, _| {
            let junk = std::iter::repeat_with(|| run.random.u8(..)).take(300);
            b"PK\x03\x04\0\0".iter().copied().chain(junk).collect()
        });
    }

    fn save_broken(&mut self, spoil: impl FnOnce(&mut Self, String) -> Vec<u8>) {
        let scope = self.any_with_a_file(&SCOPES).unwrap();
        let bytes = spoil(self, self.model.lists[&scope].text());
        self.note(format!("{} holds \"{:.200}\"", scope.file, bytes.escape_ascii().to_string()));
        // Saving the same bytes again need not be reported again.
        let list = self.model.lists.get_mut(&scope).unwrap();
        let is_same = list.broken.replace(bytes.clone()).is_some_and(|before| before == bytes);
        let warning = format!("warning: {}", scope.file);
        let before = self.gate().said(&warning);
        self.folder.save(scope.file, bytes);
        wait_until(&warning, || is_same || self.gate().said(&warning) > before);
    }

    /// Saves a file that bans everybody, in a journal that nobody can visit. The save after it
    /// shows that the gate has got that far.
    pub fn save_odd_name(&mut self) {
        let name = self.random.choice(ODD_NAMES).unwrap();
        self.note(format!("journals/{name} bans everybody"));
        let list = List { bans: VISITORS.map(|visitor| (visitor, "")).into(), ..List::default() };
        self.folder.save(&format!("journals/{name}"), list.text());
        self.save_by_rename();
    }

    pub fn delete_journal(&mut self) {
        let Some((scope, list)) = self.remove_journal() else { return };
        wait_until("its bans to lift", || self.witness_gets(scope, list.version) == 200);
    }

    fn remove_journal(&mut self) -> Option<(Scope, List)> {
        let scope = self.any_with_a_file(&JOURNALS)?;
        self.note(format!("{} is deleted", scope.file));
        let list = self.model.lists.remove(&scope)?;
        self.crowd.allow(&self.model.verdicts());
        fs::remove_file(self.folder.path(scope.file)).unwrap();
        Some((scope, list))
    }

    /// The gate is killed before it can have read the save.
    pub fn kill_during_save(&mut self) {
        let (scope, text) = self.revise_any();
        self.folder.save(scope.file, text);
        self.restart(|_| ());
    }

    pub fn change_files_while_down(&mut self) {
        self.restart(|run| {
            let (scope, text) = run.revise_any();
            run.folder.save(scope.file, text);
            run.remove_journal();
        });
    }

    /// Replaces the journals' folder with one that has `others` more journals. A file that is
    /// broken may be broken in the new folder too.
    pub fn deploy(&mut self, by_rename: bool, others: usize) {
        self.note(format!("with {others} other journals"));
        for scope in JOURNALS {
            let is_broken = self.model.lists.get(&scope).is_some_and(|list| list.broken.is_some());
            if !is_broken || self.random.u8(..4) == 0 {
                self.revise(scope);
            }
        }
        self.crowd.allow(&self.model.verdicts());
        self.versions += 1;
        let (address, draft) = (witness(self.versions), self.folder.path("next/journals"));
        fs::create_dir_all(&draft).unwrap();
        for scope in JOURNALS {
            fs::write(self.folder.path("next").join(scope.file), self.model.lists[&scope].bytes())
                .unwrap();
        }
        for other in 0..others {
            fs::write(draft.join(format!("j{other}.toml")), format!("ips = '{address}'")).unwrap();
        }
        let live = self.folder.path("journals");
        if by_rename {
            fs::rename(&live, self.folder.path("next/old")).unwrap();
            fs::rename(&draft, &live).unwrap();
        } else {
            self.with_a_gap(&JOURNALS, |_| {
                fs::remove_dir_all(&live).unwrap();
                fs::create_dir(&live).unwrap();
                for file in fs::read_dir(&draft).unwrap().map(Result::unwrap) {
                    fs::copy(file.path(), live.join(file.file_name())).unwrap();
                }
            });
        }
        fs::remove_dir_all(self.folder.path("next")).unwrap();
        JOURNALS.into_iter().for_each(|scope| self.wait_for_list(scope));
        for path in (0..others).map(|other| format!("/~j{other}")) {
            wait_until(&path, || self.gate().get(&path).ip(&address).status() == 503);
        }
    }
}
