//! The settings that only a new process can change.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::inputs::Inputs;
use crate::formats::document::{Table, Value};
use crate::formats::problem::Quoted;

#[derive(Clone, PartialEq, Eq)]
pub struct Process {
    listen: Vec<SocketAddr>,
    tls_listen: Vec<SocketAddr>,
    pub admin_listen: Option<SocketAddr>,
    pub threads: usize,
    pub state_dir: PathBuf,
    pub database: Database,
}

/// No `Debug`, because a URL may hold a password.
#[derive(Clone, PartialEq, Eq)]
pub enum Database {
    Sqlite(PathBuf),
    Postgres(String),
}

/// What a listener is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ListenerKind {
    Http,
    Https,
    Admin,
}

impl Process {
    pub fn listeners(&self) -> impl Iterator<Item = (ListenerKind, SocketAddr)> {
        let (http, https) = (
            self.listen.iter().map(|&at| (ListenerKind::Http, at)),
            self.tls_listen.iter().map(|&at| (ListenerKind::Https, at)),
        );
        self.admin_listen.map(|at| (ListenerKind::Admin, at)).into_iter().chain(https).chain(http)
    }

    pub(super) fn read(root: &Table, tls: Option<&Table>, inputs: &mut Inputs) -> Self {
        let (listen, tls_listen) =
            (root.list("listen"), tls.map(|tls| tls.list("listen")).unwrap_or_default());
        if listen.is_empty() && tls_listen.is_empty() {
            root.error(
                "`listen` is missing or empty",
                "add listen = [\"127.0.0.1:8080\"] above the first [heading]",
            );
        }
        let admin_listen = root.table("admin").and_then(|admin| match admin.list("listen")[..] {
            [] => None,
            [address] => socket_address(address),
            [_, second, ..] => {
                second.error("the admin listener has one address", "remove the others");
                None
            }
        });
        let cores = std::thread::available_parallelism().map_or(1, Into::into);
        let state_dir = inputs.path(root.text("state_dir").unwrap_or("state"));
        let database =
            root.table("store").and_then(|store| Database::read(store.get("url")?, inputs));
        Self {
            listen: listen.into_iter().filter_map(socket_address).collect(),
            tls_listen: tls_listen.into_iter().filter_map(socket_address).collect(),
            admin_listen,
            threads: root
                .get("threads")
                .and_then(|threads| threads.number(1..=1024))
                .unwrap_or(cores),
            database: database.unwrap_or_else(|| Database::Sqlite(state_dir.join("store.sqlite"))),
            state_dir,
        }
    }
}

impl Database {
    fn read(value: Value, inputs: &mut Inputs) -> Option<Self> {
        let url = String::from_utf8_lossy(&inputs.secret(value)?).into_owned();
        if let Some(path) = url.strip_prefix("sqlite:") {
            return Some(Self::Sqlite(inputs.path(path.strip_prefix("//").unwrap_or(path))));
        }
        let has_scheme = url.starts_with("postgres://") || url.starts_with("postgresql://");
        if !has_scheme || url.parse::<sqlx::postgres::PgConnectOptions>().is_err() {
            let hint = "write it like \"postgres://USER:PASSWORD@HOST/DATABASE\", with %-escapes in the password";
            value.error("`url` is not that of a database", hint);
            return None;
        }
        Some(Self::Postgres(url))
    }
}

fn socket_address(value: Value) -> Option<SocketAddr> {
    let text = value.text()?;
    let local = || text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.min())?;
    let address = text.parse().ok().or_else(local);
    if address.is_none() {
        let hint = "write an address and a port, like \"127.0.0.1:8080\", or \"[::]:80\" for every address";
        value.error(format!("cannot listen on {}", Quoted(text)), hint);
    }
    address
}
