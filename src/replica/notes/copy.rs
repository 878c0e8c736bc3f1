//! The last copy of a shared store's hidden addresses, from which a gate starts while the database is down.
//!
//! Version 1 is JSON lines, each a row of `quietgate_addresses` as an array. A later line replaces an
//! earlier one with its id, and an id alone removes it.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::core::hidden_addresses::HiddenAddresses;
use crate::replica::copy::warn_of_failure;
use crate::store::{AddressChanges, address_from_json, address_to_json};
use crate::system::files;

pub struct AddressCopy {
    path: PathBuf,
    /// It may hold addresses that have gone, or lack a change.
    is_stale: AtomicBool,
}

impl AddressCopy {
    pub fn new(state_dir: &Path) -> Self {
        Self { path: state_dir.join("addresses-v1.jsonl"), is_stale: true.into() }
    }

    pub fn read(&self) -> HiddenAddresses {
        let mut addresses = HiddenAddresses::default();
        let lines = File::open(&self.path)
            .into_iter()
            .flat_map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok));
        // A line that a crash left half written is skipped.
        lines
            .filter_map(|line| address_from_json(&line))
            .for_each(|(id, new)| addresses.set(id, new));
        addresses
    }

    pub fn write(&self, addresses: &HiddenAddresses) {
        let mut lines = addresses.iter().map(|hidden| address_to_json(hidden.id, Some(hidden)));
        let written = match addresses.iter().next() {
            Some(_) => files::replace_with(&self.path, |out| {
                lines.try_for_each(|line| writeln!(out, "{line}"))
            }),
            None if self.path.exists() => fs::remove_file(&self.path),
            None => Ok(()),
        };
        self.is_stale.store(written.is_err(), Relaxed);
        self.report(written);
    }

    pub fn append(&self, changes: &AddressChanges) {
        // Start with a newline, in case the last line was half written.
        let lines =
            changes.iter().map(|(id, new)| format!("\n{}", address_to_json(*id, new.as_ref())));
        let file = File::options().append(true).create(true).mode(0o600).open(&self.path);
        self.is_stale.store(true, Relaxed);
        self.report(file.and_then(|mut file| file.write_all(lines.collect::<String>().as_bytes())));
    }

    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Relaxed)
    }

    fn report(&self, written: io::Result<()>) {
        if let Err(error) = written {
            warn_of_failure(&self.path, &error);
        }
    }
}
