//! `quietgate run`.

use std::sync::Arc;

use clap::Args;

use super::{Common, Failed, configure};
use crate::config::{Config, Origin};
use crate::server::{self, Listener};
use crate::sources::Follower;
use crate::system;

/// Serve, following changes to the configuration, blocklists and feeds
///
/// SIGHUP reads the files again. SIGTERM lets open requests finish, then exits. Messages go to
/// standard error, and the access log to standard output.
#[derive(Args)]
#[command(after_help = "\
Examples:
  quietgate run -c /etc/quietgate/quietgate.toml
  quietgate run --listen 127.0.0.1:8080 --upstream http://127.0.0.1:3000 --blocklist bans.toml")]
pub struct Run {
    /// With no configuration file: where to listen, like 127.0.0.1:8080
    #[arg(long, value_name = "ADDR", requires = "upstream", conflicts_with = "config")]
    listen: Vec<String>,
    /// With no configuration file: the site, like http://127.0.0.1:3000 or unix:/run/site.sock
    #[arg(long, value_name = "URL", requires = "listen")]
    upstream: Option<String>,
    /// With no configuration file: its blocklist
    #[arg(long, value_name = "FILE", requires = "upstream")]
    blocklist: Option<String>,
}

impl Run {
    pub(super) fn run(self, common: &Common) -> anyhow::Result<()> {
        let (config, warnings) = configure(&self.origin().unwrap_or_else(|| common.origin()))?;
        system::log::start();
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        let served = serve(config);
        system::log::finish();
        served
    }

    fn origin(&self) -> Option<Origin> {
        let quote = |text: &str| toml::Value::from(text);
        let (listen, upstream) =
            (toml::Value::from(self.listen.clone()), quote(self.upstream.as_ref()?));
        let blocklist = self
            .blocklist
            .as_ref()
            .map(|file| format!("blocklist = {}", quote(file)))
            .unwrap_or_default();
        Some(Origin::Flags(format!(
            "listen = {listen}\n[sites.site]\nhosts = '*'\nupstream = {upstream}\n{blocklist}"
        )))
    }
}

fn serve(config: Arc<Config>) -> anyhow::Result<()> {
    // Connections wait in the backlog while the lists load, so none is refused and none unjudged.
    let listeners = Listener::bind_all(&config.process)?;
    server::run(listeners, Follower::load(config).map_err(Failed)?)
}
