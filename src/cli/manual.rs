//! `quietgate manual` and `completions`, made from the same definitions as `--help`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, CommandFactory};

use super::Cli;

/// Write the man pages into a folder
#[derive(Args)]
pub struct Manual {
    folder: PathBuf,
}

/// Print completions for a shell
#[derive(Args)]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Manual {
    pub(super) fn run(self) -> anyhow::Result<()> {
        std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &self.folder))
            .with_context(|| format!("cannot write to {}", self.folder.display()))
    }
}

impl Completions {
    pub(super) fn run(self) -> anyhow::Result<()> {
        // The generator panics on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "quietgate", &mut script);
        Ok(io::stdout().write_all(&script)?)
    }
}
