//! The command line.

mod autoblocks;
mod change;
mod check;
mod explain;
mod init;
mod list;
mod local;
mod login;
mod manual;
mod posts;
mod repair;
mod run;
mod table;
mod token;
mod transfer;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use clap::{Args, Parser, Subcommand};
use serde::Serialize;

use crate::config::{Config, Origin, Reading};
use crate::formats::problem::{Failed, OneLine, Problem, Severity};

/// A reverse proxy that keeps banned visitors out, and shows them an ordinary outage.
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = AFTER_HELP)]
struct Cli {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
To begin: quietgate init --app NAME --upstream URL, then quietgate run.
Exit status: 0 done, 1 refused or failed, 2 wrong usage.";

#[derive(Args)]
#[command(next_help_heading = "Common options")]
struct Common {
    /// The configuration file [default: quietgate.toml, or else /etc/quietgate/quietgate.toml]
    #[arg(short, long, global = true, value_name = "FILE", env = "QUIETGATE_CONFIG")]
    config: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Init(init::Init),
    Check(check::Check),
    Explain(explain::Explain),
    Ban(change::Ban),
    Unban(change::Unban),
    Edit(change::Edit),
    Bans(list::Bans),
    Log(list::Log),
    Posts(posts::Posts),
    Autoblocks(autoblocks::Autoblocks),
    Import(transfer::Import),
    Export(transfer::Export),
    Token(token::Token),
    Repair(repair::Repair),
    Manual(manual::Manual),
    Completions(manual::Completions),
}

/// Runs the `quietgate` command with this process's arguments.
pub fn main() -> ExitCode {
    let Cli { common, command } = Cli::parse();
    let done = match command {
        Command::Run(command) => command.run(&common),
        Command::Init(command) => command.run(&common),
        Command::Check(command) => command.run(&common),
        Command::Explain(command) => command.run(&common),
        Command::Ban(command) => command.run(&common),
        Command::Unban(command) => command.run(&common),
        Command::Edit(command) => command.run(&common),
        Command::Bans(command) => command.run(&common),
        Command::Log(command) => command.run(&common),
        Command::Posts(command) => command.run(&common),
        Command::Autoblocks(command) => command.run(&common),
        Command::Import(command) => command.run(&common),
        Command::Export(command) => command.run(&common),
        Command::Token(command) => command.run(&common),
        Command::Repair(command) => command.run(&common),
        Command::Manual(command) => command.run(),
        Command::Completions(command) => command.run(),
    };
    let Err(error) = done else { return ExitCode::SUCCESS };
    // Whoever closed the pipe has read all they want.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    let _ = match error.downcast_ref::<Failed>() {
        Some(Failed(problems)) => {
            problems.iter().try_for_each(|problem| write_problem(&mut io::stderr(), problem))
        }
        None => writeln!(io::stderr(), "error: {}", OneLine(&format!("{error:#}"))),
    };
    ExitCode::FAILURE
}

impl Common {
    fn path(&self) -> PathBuf {
        self.config.clone().unwrap_or_else(|| "quietgate.toml".into())
    }

    fn origin(&self) -> Origin {
        let (path, installed) = (self.path(), PathBuf::from("/etc/quietgate/quietgate.toml"));
        let is_installed = self.config.is_none() && !path.exists() && installed.exists();
        Origin::File(if is_installed { installed } else { path })
    }

    /// Loads the configuration for a command that reads no session.
    fn configuration(&self) -> Result<Arc<Config>, Failed> {
        Ok(configure(self.origin().read_without_session_secrets())?.0)
    }

    /// Prints `value` as JSON, or else as `for_people` writes it.
    fn print<T: Serialize>(
        &self,
        value: &T,
        for_people: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut out = io::BufWriter::new(io::stdout().lock());
        if self.json {
            serde_json::to_writer_pretty(&mut out, value)?;
            writeln!(out)?;
        } else {
            for_people(&mut out)?;
        }
        out.flush()
    }
}

/// The configuration and its warnings.
fn configure(reading: Reading) -> Result<(Arc<Config>, Vec<Problem>), Failed> {
    match reading.usable() {
        (Some(config), warnings) => Ok((Arc::new(config), warnings)),
        (None, problems) => Err(Failed(problems)),
    }
}

fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

fn write_problem(out: &mut dyn Write, problem: &Problem) -> io::Result<()> {
    let severity = if problem.severity == Severity::Error { "error" } else { "warning" };
    writeln!(out, "{severity}: {}", OneLine(&problem.to_string()))
}
