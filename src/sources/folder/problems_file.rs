//! Keeps `alice.problems` beside the files of a journal that has any.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use rustix::fs::Access;

use super::base_name;
use super::file_name::{PROBLEMS, is_toml, journal_of};
use crate::config::{Config, JournalFolder};
use crate::core::scope::Scope;
use crate::formats::problem::{OneLine, Problem, Problems};
use crate::gate::health::Health;
use crate::system::files::{self, MIB, ReadError};
use crate::system::shared_file::{self, Readers};

/// The last line of the file, by which the gate knows its own.
const SIGNATURE: &str = "quietgate writes this file, and removes it when all is well.";
const MOST_LISTED: usize = 300;
/// Far above what [`MOST_LISTED`] problems take.
const LARGEST: u64 = 4 * MIB;
const RETRY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct ProblemsFiles {
    /// The journals to look at, each with the spellings under which it may have a problems file.
    due: HashMap<Scope, BTreeSet<String>>,
    /// Those for which that failed, and when they are due again.
    failed: HashMap<Scope, BTreeSet<String>>,
    retry_at: Option<Instant>,
    /// Who may read each file that is there.
    readers: HashMap<PathBuf, Readers>,
    /// The sites whose folder has been reported as unwritable.
    unwritable: BTreeSet<String>,
}

/// One of a journal's files that has problems.
struct Subject {
    path: PathBuf,
    /// How its name spells the journal.
    journal: String,
    problems: Vec<Problem>,
}

impl ProblemsFiles {
    /// Notes that the problems of a journal may have changed. `spelling` is that of a file
    /// that changed, after which a problems file may be named.
    pub fn mark(&mut self, scope: &Scope, spelling: Option<&str>) {
        if scope.journal().is_some() {
            self.due
                .entry(scope.clone())
                .or_default()
                .extend(spelling.map(|one| one.trim().into()));
        }
    }

    /// Says at once if the folder cannot be written, and not only when the first owner makes a slip.
    pub fn try_folder(&mut self, folder: &JournalFolder, config: &Config) {
        let error = folder.writes_problems.then(|| write_error(folder)).flatten();
        self.report(folder, config, error);
    }

    /// Writes or removes the problems file of each journal that was marked.
    pub fn update(&mut self, config: &Config, health: &Health) {
        let is_retry = self.retry_at.take_if(|due| *due < Instant::now()).is_some();
        for (scope, spellings) in self.failed.extract_if(|_, _| is_retry) {
            self.due.entry(scope).or_default().extend(spellings);
        }
        for (scope, mut spellings) in std::mem::take(&mut self.due) {
            let folder = config.folders().find(|folder| Some(&folder.site) == scope.site());
            let Some(folder) = folder.filter(|folder| folder.writes_problems) else { continue };
            spellings.extend(self.failed.remove(&scope).unwrap_or_default());
            match self.write(folder, &subjects(folder, &scope, health), &spellings) {
                Ok(()) => {}
                // A folder that is away has been reported, and a name that is too long stays so.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) if error.kind() == io::ErrorKind::InvalidFilename => {}
                Err(error) => {
                    self.report(folder, config, Some(error));
                    self.failed.insert(scope, spellings);
                }
            }
        }
        for folder in config.folders().filter(|_| is_retry) {
            if self.failed.keys().all(|scope| scope.site() != Some(&folder.site)) {
                self.try_folder(folder, config);
            }
        }
        if !self.unwritable.is_empty() {
            self.retry_at.get_or_insert(Instant::now() + RETRY);
        }
    }

    /// Removes what was written in folders that are no longer to have any, since it would go stale.
    pub fn remove_unwanted(&mut self, config: &Config) {
        let is_wanted = |path: &Path| {
            config.folders().any(|one| one.writes_problems && path.parent() == Some(&one.path))
        };
        for (path, _) in self.readers.extract_if(|path, _| !is_wanted(path)) {
            let _ = remove(&path);
        }
    }

    fn write(
        &mut self,
        folder: &JournalFolder,
        subjects: &[Subject],
        spellings: &BTreeSet<String>,
    ) -> io::Result<()> {
        let path = |journal: &str| folder.path.join(format!("{journal}.{PROBLEMS}"));
        let wanted = subjects.first().map(|first| path(&first.journal));
        let spellings = spellings.iter().chain(subjects.iter().map(|subject| &subject.journal));
        for stale in spellings.map(|one| path(one)).filter(|path| Some(path) != wanted.as_ref()) {
            self.readers.remove(&stale);
            remove(&stale)?;
        }
        let Some(path) = wanted.filter(|path| !is_foreign(path)) else { return Ok(()) };
        let paths = subjects.iter().map(|subject| &*subject.path);
        let Some(readers) = Readers::of(paths) else { return Ok(()) };
        let text = text(subjects);
        let is_current = read(&path).is_ok_and(|bytes| bytes == text.as_bytes())
            && self.readers.get(&path).is_none_or(|known| *known == readers);
        if !is_current {
            shared_file::replace(&path, text.as_bytes(), &readers)?;
        }
        self.readers.insert(path, readers);
        Ok(())
    }

    /// Logs a folder's first failure, and leaves it for `check`, which may run with other rights.
    fn report(&mut self, folder: &JournalFolder, config: &Config, error: Option<io::Error>) {
        let note = failure_note(folder, config);
        match error {
            Some(error) if self.unwritable.insert(folder.site.to_string()) => {
                let _ = files::keep(&note, error.to_string().as_bytes());
                unwritable(folder, &error.to_string()).iter().for_each(|one| log::warn!("{one}"));
            }
            Some(_) => {}
            None => {
                self.unwritable.remove(&*folder.site);
                let _ = fs::remove_file(note);
            }
        }
    }
}

/// For `check`: why problems files cannot be written, by this process or by the last gate that tried.
pub fn folder_problems(folder: &JournalFolder, config: &Config) -> Vec<Problem> {
    let noted = || {
        let (bytes, _) = files::read(&failure_note(folder, config), MIB).ok()?;
        Some(format!("{}, when the gate last tried", String::from_utf8_lossy(&bytes)))
    };
    let error = || write_error(folder).map(|error| error.to_string()).or_else(noted);
    let error = folder.writes_problems.then(error).flatten();
    error.map(|error| unwritable(folder, &error)).unwrap_or_default()
}

/// Whether something is there that the gate did not write, and that it must not replace.
pub fn is_foreign(path: &Path) -> bool {
    match read(path) {
        Ok(bytes) => !bytes.is_empty() && !is_signed(&bytes),
        Err(_) => path.symlink_metadata().is_ok(),
    }
}

fn read(path: &Path) -> Result<Vec<u8>, ReadError> {
    files::read_unless_link(path, LARGEST).map(|(bytes, _)| bytes)
}

fn is_signed(bytes: &[u8]) -> bool {
    memchr::memmem::find(bytes, SIGNATURE.as_bytes()).is_some()
}

fn remove(path: &Path) -> io::Result<()> {
    if read(path).is_ok_and(|bytes| is_signed(&bytes)) { fs::remove_file(path) } else { Ok(()) }
}

/// The journal's blocklists come first, so that the file is named after one of them.
fn subjects(folder: &JournalFolder, scope: &Scope, health: &Health) -> Vec<Subject> {
    let mut statuses = health.sources_in(scope);
    statuses.sort_by_key(|(source, _)| (!is_toml(source.name()), source.name().to_owned()));
    let lists = statuses.into_iter().filter_map(|(source, status)| {
        let name = base_name(source.name());
        let journal = journal_of(name.as_ref(), folder.has_dots)?.trim().into();
        Some(Subject { path: folder.path.join(name), journal, problems: status.problems })
    });
    let strays = health.strays.seen_in(scope).into_iter().map(|stray| Subject {
        path: stray.path,
        journal: stray.journal,
        problems: vec![stray.problem],
    });
    lists.chain(strays).collect()
}

fn text(subjects: &[Subject]) -> String {
    let mut text = String::from("Some of your bans may not work as you meant them to.\n");
    let mut problems = subjects.iter().flat_map(|subject| &subject.problems);
    for Problem { file, line, message, hint, .. } in problems.by_ref().take(MOST_LISTED) {
        let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
        let _ = writeln!(text, "\n{}{line}: {message}.", OneLine(base_name(file)));
        if !hint.is_empty() {
            let _ = writeln!(text, "    What to do: {hint}.");
        }
    }
    if problems.next().is_some() {
        text += "\nThere is more, which will show here once these are fixed.\n";
    }
    format!(
        "{text}\nMake your changes in your own file: nothing that you write here counts.\n{SIGNATURE}\n"
    )
}

fn write_error(folder: &JournalFolder) -> Option<io::Error> {
    let error = rustix::fs::access(&folder.path, Access::WRITE_OK).err().map(io::Error::from);
    error.filter(|error| error.kind() != io::ErrorKind::NotFound)
}

fn failure_note(folder: &JournalFolder, config: &Config) -> PathBuf {
    config.process.state_dir.join("unwritable-v1").join(&*folder.site)
}

fn unwritable(folder: &JournalFolder, error: &str) -> Vec<Problem> {
    let mut problems = Problems::new(&folder.name);
    problems.warn(
        None,
        format!("cannot write owners' .problems files here: {error}"),
        format!(
            "every ban holds all the same; let the gate's user write there (under systemd, with \
             ReadWritePaths={} too), or turn `write_problems` off",
            folder.path.display()
        ),
    );
    problems.into_vec()
}
