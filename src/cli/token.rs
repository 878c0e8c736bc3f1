//! `quietgate token`.

use std::io::{self, Write};

use anyhow::ensure;
use clap::{Args, Subcommand};
use jiff::Timestamp;
use serde::Serialize;

use super::local::with_store;
use super::{Common, table};
use crate::core::ban::Subject;
use crate::formats::quantity::counted;
use crate::store;

/// Create, list and revoke tokens for the API and the console
#[derive(Args)]
pub struct Token {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Print a new token, once. It acts with the role that the configuration gives this person
    Create {
        name: String,
        /// For an application: it can only read global and site bans
        #[arg(long)]
        app: bool,
    },
    /// List the tokens, without their secrets
    List,
    /// End one token by its id, or all of a person's by their name
    Revoke {
        #[arg(value_name = "ID|NAME")]
        which: String,
    },
}

#[derive(Serialize)]
struct Shown {
    id: String,
    name: String,
    app: bool,
    at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

impl From<&store::Token> for Shown {
    fn from(token: &store::Token) -> Self {
        Self {
            id: token.id().into(),
            name: token.name.clone(),
            app: token.app,
            at: token.at,
            token: None,
        }
    }
}

impl Token {
    pub(super) fn run(self, common: &Common) -> anyhow::Result<()> {
        let config = common.configuration()?;
        with_store(&config, async |store| match self.action {
            Action::Create { name, app } => {
                let name = Subject::user(&name)?.to_string();
                let (secret, token) = store.create_token(&name, app).await?;
                if config.process.admin_listen.is_none() {
                    writeln!(io::stderr(), "note: the API is off until `[admin] listen` is set")?;
                }
                let shown = Shown { token: Some(secret.clone()), ..(&token).into() };
                Ok(common.print(&shown, |out| writeln!(out, "{secret}"))?)
            }
            Action::List => {
                let tokens: Vec<Shown> = store.tokens().await?.iter().map(Into::into).collect();
                let rows = tokens.iter().map(|Shown { id, name, app, at, .. }| {
                    [
                        id.clone(),
                        name.clone(),
                        if *app { "app" } else { "person" }.into(),
                        table::time(Some(*at)),
                    ]
                });
                let heading = ["ID", "NAME", "KIND", "CREATED (UTC)"];
                Ok(common.print(&tokens, |out| table::write(out, heading, rows, "no tokens"))?)
            }
            Action::Revoke { which } => {
                let (mut tokens, leaked) = (store.tokens().await?, store::Token::digest_of(&which));
                tokens.retain(|token| {
                    token.id() == which || token.name == which || token.digest == leaked
                });
                ensure!(
                    !tokens.is_empty(),
                    "no token has that id or name; see `quietgate token list`"
                );
                for token in &tokens {
                    store.revoke_token(token).await?;
                }
                let shown: Vec<Shown> = tokens.iter().map(Into::into).collect();
                Ok(common.print(&shown, |out| {
                    writeln!(out, "revoked {}", counted(shown.len(), "token"))
                })?)
            }
        })
    }
}
