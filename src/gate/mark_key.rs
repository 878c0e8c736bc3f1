//! The key that seals marks, kept in the state folder so that they survive a restart.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::session::mark::Key;
use crate::system::{self, files};

/// 32 raw bytes.
const FILE: &str = "mark-v1.key";

/// The same, for the copy of a fleet's key, which a gate needs when it starts without its database.
const SHARED_FILE: &str = "mark-shared-v1.key";

pub fn read(state_dir: &Path) -> Option<Key> {
    read_file(&state_dir.join(FILE))
}

pub fn read_shared(state_dir: &Path) -> Option<Key> {
    read_file(&state_dir.join(SHARED_FILE))
}

fn read_file(path: &Path) -> Option<Key> {
    files::read(path, 32).ok()?.0.try_into().ok()
}

pub fn keep_shared(state_dir: &Path, key: &Key) {
    let path = state_dir.join(SHARED_FILE);
    if let Err(error) = files::keep(&path, key) {
        log::warn!("cannot keep the fleet's key for marks in {}: {error}", path.display());
    }
}

/// Creates the key if there is none. A key that cannot be stored lasts until the gate stops.
pub fn read_or_make(state_dir: &Path) -> io::Result<Key> {
    if let Some(key) = read(state_dir) {
        return Ok(key);
    }
    let key = system::random()?;
    let stored = store(state_dir, &key);
    Ok(read(state_dir).unwrap_or_else(|| {
        let why = stored.map_or_else(|error| error.to_string(), |()| "it is damaged".into());
        log::warn!(
            "marks will not survive a restart: cannot use {}: {why}",
            state_dir.join(FILE).display()
        );
        key
    }))
}

/// Of two gates that start at once, the first to link its file wins.
fn store(state_dir: &Path, key: &Key) -> io::Result<()> {
    files::create_private_folder(state_dir)?;
    let draft = state_dir.join(format!(".{FILE}.{}", std::process::id()));
    let mut file =
        File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    let stored = file
        .write_all(key)
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::hard_link(&draft, state_dir.join(FILE)));
    fs::remove_file(draft).and(stored)
}
