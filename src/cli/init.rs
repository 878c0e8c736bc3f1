//! `quietgate init`.

use std::fs::{self, File};
use std::io::Write;

use anyhow::{Context, bail};
use clap::Args;
use serde_json::json;

use super::Common;

/// Write a commented starter configuration, and a blocklist beside it
///
/// It never overwrites a file.
#[derive(Args)]
pub struct Init {}

impl Init {
    pub(super) fn run(self, common: &Common) -> anyhow::Result<()> {
        let config = common.path();
        let blocklist = config.with_file_name("blocklist.toml");
        if config.exists() || config == blocklist {
            bail!(
                "{} already exists; move it away, or name another file with -c",
                config.display()
            );
        }
        let files = [
            (&config, include_str!("starter/quietgate.toml")),
            (&blocklist, include_str!("starter/blocklist.toml")),
        ];
        let mut written = Vec::new();
        for (path, text) in files.into_iter().filter(|(path, _)| !path.exists()) {
            let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
            let write = folder.and_then(|()| File::create_new(path)?.write_all(text.as_bytes()));
            write.with_context(|| format!("cannot write {}", path.display()))?;
            written.push(path.display().to_string());
        }
        let flag = common
            .config
            .as_ref()
            .map(|path| format!(" -c {}", path.display()))
            .unwrap_or_default();
        Ok(common.print(&json!({ "written": written }), |out| {
            writeln!(out, "Wrote {}.", written.join(" and "))?;
            writeln!(out, "Set `upstream` to your site's address, then: quietgate run{flag}")
        })?)
    }
}
