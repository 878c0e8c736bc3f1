//! The files and secrets that a configuration refers to.

use std::path::PathBuf;

use super::NamedList;
use crate::core::ban_list::Source;
use crate::core::scope::Scope;
use crate::formats::document::{Table, Value};
use crate::formats::problem::Quoted;
use crate::system::files::{self, MIB, Stamp};

const LARGEST: u64 = 4 * MIB;

pub struct Inputs {
    pub base: PathBuf,
    pub lists: Vec<NamedList>,
    /// Every file that was read, or should have been.
    pub read: Vec<(PathBuf, Option<Stamp>)>,
}

impl Inputs {
    pub fn new(base: PathBuf) -> Self {
        Self { base, lists: Vec::new(), read: Vec::new() }
    }

    pub fn path(&self, written: &str) -> PathBuf {
        self.base.join(written).components().collect()
    }

    /// Notes a scope's `blocklist` and `feeds`.
    pub fn lists(&mut self, table: &Table, scope: &Scope) {
        let blocklist = table.text("blocklist").map(|name| Source::Blocklist(name.into()));
        let feeds = table
            .list("feeds")
            .into_iter()
            .filter_map(Value::text)
            .map(|name| Source::Feed(name.into()));
        for source in blocklist.into_iter().chain(feeds) {
            let list = NamedList { scope: scope.clone(), path: self.path(source.name()), source };
            if !self.lists.contains(&list) {
                self.lists.push(list);
            }
        }
    }

    /// The bytes of the file that `value` names.
    pub fn file(&mut self, value: Value) -> Option<Vec<u8>> {
        let written = value.text()?;
        let path = self.path(written);
        let read = files::read(&path, LARGEST);
        self.read.push((path, read.as_ref().ok().map(|(_, stamp)| *stamp)));
        let complain = |error: files::ReadError| {
            value.error(format!("{}: {error}", Quoted(written)), error.mend())
        };
        read.map(|(bytes, _)| bytes).map_err(complain).ok()
    }

    /// Text, `{ env = "NAME" }` or `{ file = "path" }`. No message repeats it.
    pub fn secret(&mut self, value: Value) -> Option<Vec<u8>> {
        let secret =
            if value.raw.is_table() { self.kept_elsewhere(value)? } else { value.text()?.into() };
        if secret.is_empty() {
            value.error(
                format!("`{}` is empty", value.key),
                "give it the value that the application has",
            );
            return None;
        }
        Some(secret)
    }

    fn kept_elsewhere(&mut self, value: Value) -> Option<Vec<u8>> {
        let table = value.table()?;
        match (table.get("env"), table.get("file")) {
            (Some(name), None) => {
                let name = name.text()?;
                let secret = std::env::var_os(name).map(std::ffi::OsString::into_encoded_bytes);
                if secret.is_none() {
                    let message = format!("the environment variable {} is not set", Quoted(name));
                    value.error(
                        message,
                        "set it, or keep the secret in a file: { file = \"path\" }",
                    );
                }
                secret
            }
            (None, Some(file)) => {
                let bytes = self.file(file)?;
                // What an editor adds is no part of the secret.
                let secret = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes);
                let secret = secret
                    .strip_suffix(b"\n")
                    .map_or(secret, |line| line.strip_suffix(b"\r").unwrap_or(line));
                Some(secret.to_vec())
            }
            _ => {
                let mend = "write \"text\", { env = \"NAME\" } or { file = \"path\" }";
                value.error(format!("`{}` is not a secret", value.key), mend);
                None
            }
        }
    }
}
