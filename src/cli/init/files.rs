//! Creates several files: all of them or none, and never over another.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;

pub struct NewFile {
    pub path: PathBuf,
    pub text: String,
    /// Only its owner may read it.
    pub is_private: bool,
}

pub fn create(files: &[NewFile], folder: Option<&Path>) -> anyhow::Result<()> {
    let mut created = Vec::new();
    let failed = |path: &Path| format!("cannot write {}", path.display());
    let mut write = || {
        for file in files {
            create_file(file, &mut created).with_context(|| failed(&file.path))?;
        }
        folder.map_or(Ok(()), |path| create_folder(path, &mut created).context(failed(path)))
    };
    write().inspect_err(|_| {
        for path in created.iter().rev() {
            let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        }
    })
}

fn create_file(new: &NewFile, created: &mut Vec<PathBuf>) -> io::Result<()> {
    new.path.parent().map_or(Ok(()), |folder| create_folder(folder, created))?;
    let mode = if new.is_private { 0o600 } else { 0o666 };
    let mut file = File::options().write(true).create_new(true).mode(mode).open(&new.path)?;
    created.push(new.path.clone());
    file.write_all(new.text.as_bytes())
}

fn create_folder(path: &Path, created: &mut Vec<PathBuf>) -> io::Result<()> {
    let folders: Vec<_> = path.ancestors().filter(|path| *path != Path::new("")).collect();
    for folder in folders.into_iter().rev().filter(|folder| !folder.is_dir()) {
        fs::create_dir(folder)?;
        created.push(folder.to_owned());
    }
    Ok(())
}
