//! The configuration: read whole, checked whole, and then never changed.

mod client;
mod inputs;
mod limits;
mod page;
mod session;
mod site;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::client::Client;
use self::inputs::Inputs;
pub use self::limits::Limits;
pub use self::page::Page;
pub use self::site::{JournalFolder, Site};
use crate::core::ban_list::Source;
use crate::core::place::Hosts;
use crate::core::scope::Scope;
use crate::core::snapshot::Staff;
use crate::formats::document::{Document, Excerpts, Table, Value};
use crate::formats::problem::{Problem, Problems, Quoted};
use crate::formats::text;
use crate::system::files::{self, MIB, Stamp};

const LARGEST: u64 = 16 * MIB;

pub struct Config {
    pub origin: Origin,
    /// What the configuration said, so that the files it names can be read again while a later
    /// version of it is broken.
    text: String,
    pub process: Process,
    pub access_log: AccessLog,
    pub client: Client,
    pub limits: Limits,
    pub error_page: Page,
    pub staff: Arc<Staff>,
    pub sites: Vec<Arc<Site>>,
    hosts: Hosts<usize>,
    pub lists: Vec<NamedList>,
    /// The pages, secrets and certificates that were read with it.
    pub inputs: Vec<(PathBuf, Option<Stamp>)>,
}

#[derive(Clone, Debug)]
pub enum Origin {
    File(PathBuf),
    /// Made from the command line. Paths start at the current folder.
    Flags(String),
}

/// The settings that only a new process can change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Process {
    pub listen: Vec<SocketAddr>,
    pub threads: usize,
    pub state_dir: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessLog {
    Off,
    Blocked,
    All,
}

/// A blocklist or feed that the configuration names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedList {
    pub scope: Scope,
    pub source: Source,
    pub path: PathBuf,
}

pub struct Reading {
    /// Made of all that could be read, so that `check` can go on to the lists.
    pub draft: Option<Config>,
    pub problems: Vec<Problem>,
    pub has_errors: bool,
}

impl Reading {
    pub fn usable(self) -> (Option<Config>, Vec<Problem>) {
        (self.draft.filter(|_| !self.has_errors), self.problems)
    }
}

impl Origin {
    pub fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Flags(_) => "command line".to_owned(),
        }
    }

    /// What is unchanged since `previous` keeps its state, such as resolved addresses.
    pub fn read(&self, previous: Option<&Config>) -> Reading {
        let mut problems = Problems::new(self.name());
        let text = match self {
            Self::Flags(text) => Some(text.clone()),
            Self::File(path) => match files::read(path, LARGEST) {
                Ok((bytes, _)) => text::decode(&bytes, &mut problems).map(Into::into),
                Err(error) => {
                    let absent = matches!(error, files::ReadError::Absent);
                    let mend = if absent {
                        "name yours with -c FILE, or write one with `quietgate init`"
                    } else {
                        error.mend()
                    };
                    problems.error(None, error, mend);
                    None
                }
            },
        };
        self.parse(text.as_deref(), previous, problems)
    }

    fn parse(
        &self,
        text: Option<&str>,
        previous: Option<&Config>,
        mut problems: Problems,
    ) -> Reading {
        let draft = text.and_then(|text| {
            let document = Document::parse(text, Excerpts::Withheld, &mut problems)?;
            let root = document.root();
            root.is_version_one().then(|| Config::from_table(&root, self, text, previous))
        });
        Reading { draft, has_errors: problems.has_errors(), problems: problems.into_vec() }
    }

    fn base(&self) -> PathBuf {
        let folder = match self {
            Self::File(path) => path.parent().filter(|folder| !folder.as_os_str().is_empty()),
            Self::Flags(_) => None,
        };
        let folder = folder.unwrap_or(Path::new("."));
        std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned())
    }
}

impl Config {
    /// The same settings, with the files that they name read anew.
    pub fn refreshed(&self) -> Reading {
        self.origin.parse(Some(&self.text), Some(self), Problems::new(self.origin.name()))
    }

    /// Whether both were read from the same text and the same files.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.text == other.text && self.inputs == other.inputs
    }

    /// `host` comes from [`host_name`](crate::core::place::host_name).
    pub fn site_for(&self, host: &str) -> Option<&Arc<Site>> {
        self.hosts.find(host).map(|&at| &self.sites[at])
    }

    pub fn site(&self, name: &str) -> Option<&Arc<Site>> {
        self.sites.iter().find(|site| site.rules.name == name)
    }

    pub fn folders(&self) -> impl Iterator<Item = &JournalFolder> {
        self.sites.iter().filter_map(|site| site.folder.as_ref())
    }

    fn from_table(root: &Table, origin: &Origin, text: &str, previous: Option<&Self>) -> Self {
        let inputs = &mut Inputs::new(origin.base());
        inputs.lists(root, &Scope::Global);
        let (mut sites, mut hosts) = (Vec::new(), Hosts::default());
        let entries = root.table("sites").map(|sites| sites.entries()).unwrap_or_default();
        if entries.is_empty() {
            root.error(
                "there is no site",
                "add [sites.NAME] with hosts = [\"*\"] and upstream = \"http://127.0.0.1:3000\"",
            );
        }
        for entry in entries {
            let before = previous.and_then(|config| config.site(entry.key)).map(Arc::as_ref);
            let mut claim = |host: &str| {
                hosts.insert(host, sites.len()).is_none_or(|other| other == sites.len())
            };
            let site = Site::read(entry, inputs, before, &mut claim);
            sites.extend(site.map(Arc::new));
        }
        let access_logs =
            [("blocked", AccessLog::Blocked), ("all", AccessLog::All), ("off", AccessLog::Off)];
        let staff = root.table("staff").map(|staff| Staff {
            admins: names(&staff, "admins"),
            moderators: names(&staff, "moderators"),
        });
        Self {
            origin: origin.clone(),
            text: text.to_owned(),
            process: Process::read(root, inputs),
            access_log: root
                .get("access_log")
                .and_then(|log| log.choice(&access_logs))
                .unwrap_or(AccessLog::Blocked),
            client: Client::read(root.table("client")),
            limits: Limits::read(root.table("limits")),
            error_page: Page::read_error_page(root.table("error_page"), inputs),
            staff: Arc::new(staff.unwrap_or_default()),
            sites,
            hosts,
            lists: std::mem::take(&mut inputs.lists),
            inputs: std::mem::take(&mut inputs.read),
        }
    }
}

impl Process {
    fn read(root: &Table, inputs: &Inputs) -> Self {
        let listen = root.list("listen");
        if listen.is_empty() {
            root.error(
                "`listen` is missing or empty",
                "add listen = [\"127.0.0.1:8080\"] above the first [heading]",
            );
        }
        let cores = std::thread::available_parallelism().map_or(1, Into::into);
        Self {
            listen: listen.into_iter().filter_map(socket_address).collect(),
            threads: root
                .get("threads")
                .and_then(|threads| threads.number(1..=1024))
                .unwrap_or(cores),
            state_dir: inputs.path(root.text("state_dir").unwrap_or("state")),
        }
    }
}

fn socket_address(value: Value) -> Option<SocketAddr> {
    let text = value.text()?;
    let local = || text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.min())?;
    let address = text.parse().ok().or_else(local);
    if address.is_none() {
        let mend = "write an address and a port, like \"127.0.0.1:8080\", or \"[::]:80\" for every address";
        value.error(format!("cannot listen on {}", Quoted(text)), mend);
    }
    address
}

fn names(table: &Table, key: &'static str) -> Vec<String> {
    let name = |value: Value| {
        value.integer().map(|id| id.to_string()).or_else(|| value.text().map(Into::into))
    };
    table.list(key).into_iter().filter_map(name).collect()
}
