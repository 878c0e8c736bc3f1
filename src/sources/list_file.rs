//! Reads one blocklist or feed from disk.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::{Duration, Instant};

use super::copies::Copies;
use super::settling::QUIET_EMPTY;
use crate::config::{Config, JournalFolder, ListFile};
use crate::core::ban_list::{BanList, Source};
use crate::core::name;
use crate::core::name_rules::Case;
use crate::core::scope::{JournalName, Scope};
use crate::formats::problem::{Problem, Problems, Quoted};
use crate::formats::{blocklist, text};
use crate::gate::health::Health;
use crate::system::files::{self, MIB, ReadError, Stamp};

pub struct Loaded {
    /// `None` if the file is broken or absent.
    pub list: Option<BanList>,
    pub problems: Vec<Problem>,
    pub absent: bool,
    /// The list is the last good copy.
    pub is_copy: bool,
    /// The read error may be transient, so it is worth trying again.
    pub is_transient: bool,
    /// The list is good, and its copy could not be written.
    pub lacks_copy: bool,
}

impl Loaded {
    pub fn report_health(&self, health: &Health, file: &ListFile) {
        if file.is_download {
            return;
        }
        if self.list.is_some() && !self.is_copy {
            health.loaded(&file.scope, &file.source, self.problems.clone());
        } else {
            health.failed(&file.scope, &file.source, self.problems.clone());
        }
    }
}

impl ListFile {
    /// `None` for what is not a journal's file, such as an editor's leftovers. A file whose name no
    /// journal can have is a problem.
    pub fn in_folder(
        folder: &JournalFolder,
        name: &OsStr,
        found: &mut Vec<Problem>,
    ) -> Option<Self> {
        let (journal, source) = (journal_of(name)?, format!("{}/{}", folder.name, name.to_str()?));
        let refuse = |error| {
            let mut problems = Problems::new(&source);
            let message = format!("none of its bans hold, as no journal has such a name: {error}");
            problems.error(None, message, "name the file after its journal, like alice.toml");
            found.extend(problems.into_vec());
        };
        let journal = folder.names.journal(journal).parse::<JournalName>().map_err(refuse).ok()?;
        Some(Self {
            scope: Scope::Journal(folder.site.clone(), journal),
            source: Source::Blocklist(source.into()),
            path: folder.path.join(name),
            is_download: false,
        })
    }

    /// Lists the folder's blocklists. A folder that cannot be listed is assumed to hold what it held last.
    pub fn all_in(folder: &JournalFolder, copies: &Copies, found: &mut Vec<Problem>) -> Vec<Self> {
        let mut problems = Problems::new(&folder.name);
        let mut names: Vec<_> = match fs::read_dir(&folder.path) {
            Ok(entries) => {
                let names: HashSet<_> = entries.flatten().map(|entry| entry.file_name()).collect();
                let deleted = copies.journals(&folder.site).filter(|name| !names.contains(name));
                deleted
                    .filter_map(|name| Self::in_folder(folder, &name, &mut Vec::new()))
                    .for_each(|file| copies.forget(&file));
                names.into_iter().collect()
            }
            Err(error) => {
                problems.warn(
                    None,
                    format!("cannot list the journals' folder: {error}"),
                    "create it, or correct its path",
                );
                copies.journals(&folder.site).collect()
            }
        };
        names.sort_unstable();
        for name in
            names.iter().filter_map(|name| name.to_str()).filter(|name| name.ends_with(".toml.txt"))
        {
            problems.warn(
                None,
                format!("{} is ignored", Quoted(name)),
                "its name must end in .toml",
            );
        }
        found.extend(problems.into_vec());
        names.iter().filter_map(|name| Self::in_folder(folder, name, found)).collect()
    }

    /// An owner's file is about 200,000 entries at most; a feed, 30 million.
    pub fn size_limit(&self) -> u64 {
        match (&self.source, &self.scope) {
            (Source::Feed(_), _) => 512 * MIB,
            (_, Scope::Journal(..)) => 8 * MIB,
            _ => 64 * MIB,
        }
    }

    pub fn read(&self) -> Result<(Vec<u8>, Stamp), ReadError> {
        match self.path.parent().filter(|_| self.scope.journal().is_some()) {
            Some(folder) => files::read_inside(folder, &self.path, self.size_limit()),
            None => files::read(&self.path, self.size_limit()),
        }
    }

    /// On the first load: waits briefly for a folder that has only just lost files to be filled again.
    pub fn wait_if_being_deployed(folder: &JournalFolder, copies: &Copies) {
        let has_lost_files = || {
            copies
                .journals(&folder.site)
                .any(|name| journal_of(&name).is_some() && !folder.path.join(name).exists())
        };
        for _ in (0..100).take_while(|_| is_fresh(&folder.path) && has_lost_files()) {
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    /// On the first load: waits until `due` for a file that has only just been emptied to be filled.
    pub fn read_once_saved(&self, copies: &Copies, due: Instant) -> Result<Vec<u8>, ReadError> {
        let is_just_emptied =
            || Stamp::of(&self.path).is_some_and(|file| file.size == 0) && is_fresh(&self.path);
        while is_just_emptied() && copies.get(self).is_some_and(|copy| !copy.is_empty()) {
            if due < Instant::now() {
                return Err(ReadError::BeingSaved);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        self.read().map(|(bytes, _)| bytes)
    }

    /// Builds the list from what [`read`](Self::read) returned, and keeps a copy if it is good.
    pub fn load(
        &self,
        read: Result<Vec<u8>, ReadError>,
        config: &Config,
        copies: &Copies,
    ) -> Loaded {
        let mut problems = Problems::new(self.source.name());
        let absent = matches!(read, Err(ReadError::Absent));
        let is_transient = read.as_ref().is_err_and(ReadError::is_transient);
        let mut lacks_copy = false;
        let list = match read {
            Ok(bytes) => {
                // A panic in parsing one file must affect only that file.
                let build = || {
                    self.build(bytes, config, &mut problems, |bytes| {
                        lacks_copy = !copies.keep(self, bytes)
                    })
                };
                catch_unwind(AssertUnwindSafe(build)).unwrap_or_else(|_| {
                    problems.error(None, "reading it failed", "report this as a bug");
                    None
                })
            }
            Err(ReadError::Absent) if self.is_download => None,
            Err(error) => {
                problems.error(None, &error, error.hint());
                None
            }
        };
        if let Some(list) = &list {
            self.review(list, config, &mut problems);
        }
        Loaded {
            list,
            problems: problems.into_vec(),
            absent,
            is_copy: false,
            lacks_copy,
            is_transient,
        }
    }

    /// Retries saving a copy of the version in force. Also returns true if the file has changed since.
    pub fn retry_copy(&self, in_force: Option<&BanList>, copies: &Copies) -> bool {
        match self.read() {
            Ok((bytes, _)) if in_force.is_some_and(|list| list.digest == digest(&bytes)) => {
                copies.keep(self, &bytes)
            }
            _ => true,
        }
    }

    /// For a gate that holds no earlier version: falls back on the last good copy.
    pub fn load_or_copy(
        &self,
        read: Result<Vec<u8>, ReadError>,
        config: &Config,
        copies: &Copies,
    ) -> Loaded {
        let mut loaded = self.load(read, config, copies);
        if loaded.list.is_none() {
            loaded.is_copy = true;
            let mut problems = Problems::new(self.source.name());
            loaded.list = copies
                .get(self)
                .and_then(|bytes| self.build(bytes, config, &mut Problems::new(""), |_| ()));
            match loaded.list {
                Some(_) => problems.warn(None, "its last good version stays in force", ""),
                None if loaded.absent => {}
                None => problems.warn(
                    None,
                    "it has no last good version, so none of its bans hold until it is mended",
                    "",
                ),
            }
            loaded.problems.extend(problems.into_vec());
        }
        loaded
    }

    fn build(
        &self,
        bytes: Vec<u8>,
        config: &Config,
        problems: &mut Problems,
        good: impl FnOnce(&[u8]),
    ) -> Option<BanList> {
        if let Source::Feed(_) = self.source {
            return self.build_feed(bytes, config, problems, good);
        }
        let (text, digest) = (text::decode(&bytes, problems)?, digest(&bytes));
        let names_in_link = &|link: &str| config.names_in_link(&self.scope, link);
        let context = blocklist::Context { is_plain: false, names_in_link };
        let mut list = blocklist::read(&text, self.source.clone(), &context, problems)?.list;
        list.owner = self
            .scope
            .journal()
            .and(self.path.file_name().and_then(journal_of))
            // A look-alike, such as one in full-width letters, does not take the journal from its owner.
            .filter(|owner| name::is_plain(owner))
            .map(Into::into);
        list.digest = digest;
        good(&bytes);
        Some(list)
    }

    /// Warns of entries that are valid but unlikely to do what their author wants.
    fn review(&self, list: &BanList, config: &Config, problems: &mut Problems) {
        let mut proxies = config.client.trusted_proxies.iter();
        if let Some((ban, proxy)) =
            proxies.find_map(|(proxy, _)| Some((list.overlapping(proxy)?, proxy)))
        {
            problems.warn(
                Some(ban.line).filter(|&line| line > 0),
                format!("{} covers the trusted proxy {proxy}", ban.subject),
                "visitors that it forwards are judged by their own addresses, but its own requests, \
                 such as health checks, are blocked unless it is in `allow_ips`",
            );
        }
        for (line, warning) in config.exemptions(&self.scope, list) {
            problems.warn(line, warning, "if they trouble you, tell whoever runs the site");
        }
        let Some(site) = self.scope.site().and_then(|site| config.site(site)) else { return };
        let owner = list.owner.as_deref().filter(|_| site.rules.names.case == Case::FirstLetter);
        if let Some((owner, journal)) = owner.zip(self.scope.journal())
            && name::fold(owner) == owner
            && owner.contains([' ', '_', '-'])
        {
            problems.warn(
                None,
                format!("it holds on {} alone", Quoted(journal)),
                "if the journal's name has other capitals, give the file those too",
            );
        }
        if self
            .scope
            .journal()
            .is_some_and(|journal| !site.rules.has_journal(journal) || !site.rules.spells(journal))
        {
            problems.warn(
                None,
                "no journal of the site can have this name",
                "see `except` and `name_alphabet` in the configuration",
            );
        }
        if site.sessions.is_none() && list.iter().any(|ban| ban.subject.name().is_some()) {
            let hint = format!(
                "the gate needs [sites.{}.session] to know who is logged in",
                site.rules.name
            );
            problems.warn(None, "its bans by name have no effect", hint);
        }
    }
}

/// Whether the file changed so recently that its writer may not have finished.
pub fn is_fresh(path: &Path) -> bool {
    Stamp::of(path).and_then(Stamp::age).is_some_and(|age| age < QUIET_EMPTY)
}

/// The same on every machine, and never 0.
pub fn digest(bytes: &[u8]) -> i64 {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes);
    digest.as_ref().first_chunk().map_or(0, |start| i64::from_be_bytes(*start)) | 1
}

/// The journal that a file's name stands for.
pub fn journal_of(file: &OsStr) -> Option<&str> {
    let file = Path::new(file);
    let journal = file.file_stem()?.to_str().filter(|stem| !stem.starts_with(['.', '#', '~']))?;
    file.extension()?.eq_ignore_ascii_case("toml").then_some(journal)
}
