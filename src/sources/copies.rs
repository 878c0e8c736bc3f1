//! The last good copy of each list, which stays in force across a restart while the list is broken.
//!
//! A copy is the file's own bytes. The `v1` in the folder's name versions the layout:
//! `files/DIGEST` for what the configuration names, and `journals/SITE/FILE` for journals.
//! `partial/` has the same two folders, for a later version of a blocklist that was read in part.
//! `feed-settings/DIGEST` says how a feed was read when it was last good.

use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::digest::{SHA256, digest};

use crate::config::{Feed, ListFile};
use crate::core::ban_list::Source;
use crate::system::files;
use crate::system::log::Throttle;

const PARTIAL: &str = "partial";

#[derive(Clone)]
pub struct Copies {
    folder: PathBuf,
    writable: bool,
}

impl Copies {
    pub fn new(state_dir: &Path) -> Self {
        Self { folder: state_dir.join("last-good-v1"), writable: true }
    }

    pub fn read_only(state_dir: &Path) -> Self {
        Self { writable: false, ..Self::new(state_dir) }
    }

    /// The copies of versions that were read in part, since the last good one.
    pub fn partial(&self) -> Self {
        Self { folder: self.folder.join(PARTIAL), ..*self }
    }

    pub fn are_partial(&self) -> bool {
        self.folder.ends_with(PARTIAL)
    }

    pub fn get(&self, file: &ListFile) -> Option<Vec<u8>> {
        files::read(&self.path(file), file.size_limit()).ok().map(|(bytes, _)| bytes)
    }

    /// That of the larger of its copies, or 0.
    pub fn size(&self, file: &ListFile) -> u64 {
        let size = |copies: &Self| fs::metadata(copies.path(file)).map_or(0, |copy| copy.len());
        size(self).max(size(&self.partial()))
    }

    /// Saves a copy. Returns false if one was needed and could not be written.
    pub fn keep(&self, file: &ListFile, bytes: &[u8]) -> bool {
        static FAILURES: Throttle = Throttle::new();
        if !self.writable {
            return true;
        }
        let Err(error) = self.write(file, bytes) else { return true };
        if FAILURES.allows() {
            let (name, folder) = (file.source.name(), self.folder.display());
            log::warn!(
                "cannot keep a last good copy of {name} in {folder}: {error}; it will be tried again"
            );
        }
        false
    }

    fn write(&self, file: &ListFile, bytes: &[u8]) -> io::Result<()> {
        if !file.is_download {
            files::keep(&self.path(file), bytes)?;
        }
        match file.source {
            Source::Feed(_) => {
                files::keep(&self.settings_path(file), &serde_json::to_vec(&file.feed)?)
            }
            _ => Ok(()),
        }
    }

    pub fn feed_settings(&self, file: &ListFile) -> Option<Feed> {
        serde_json::from_slice(&files::read(&self.settings_path(file), files::MIB).ok()?.0).ok()
    }

    /// Scopes share a source's copy, and each reads it in its own way.
    fn settings_path(&self, file: &ListFile) -> PathBuf {
        let name = digest(&SHA256, format!("{}\n{}", file.scope, file.source.name()).as_bytes());
        self.folder.join("feed-settings").join(BASE64_URL_SAFE_NO_PAD.encode(name))
    }

    pub fn forget(&self, file: &ListFile) {
        if self.writable {
            let _ = fs::remove_file(self.path(file));
        }
    }

    /// For a file that was deleted.
    pub fn forget_all(&self, file: &ListFile) {
        self.forget(file);
        self.partial().forget(file);
    }

    /// The names of the journal files of `site` that have a copy. A name may come twice.
    pub fn journals(&self, site: &str) -> impl Iterator<Item = OsString> + use<> {
        let folders = [self.folder.clone(), self.partial().folder];
        let folders = folders.map(|folder| fs::read_dir(folder.join("journals").join(site)));
        folders.into_iter().flatten().flatten().flatten().map(|entry| entry.file_name())
    }

    fn path(&self, file: &ListFile) -> PathBuf {
        match (file.scope.site(), file.scope.journal(), file.path.file_name()) {
            (Some(site), Some(_), Some(name)) => {
                self.folder.join("journals").join(&**site).join(name)
            }
            _ => {
                // Drop `.` components, so that `./a` and `a` share a copy.
                let parts = Path::new(file.source.name())
                    .components()
                    .filter(|part| *part != Component::CurDir);
                let name =
                    digest(&SHA256, parts.collect::<PathBuf>().as_os_str().as_encoded_bytes());
                self.folder.join("files").join(BASE64_URL_SAFE_NO_PAD.encode(name))
            }
        }
    }
}
