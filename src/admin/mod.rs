//! The gate's own pages: the API, the console, metrics and health.
//!
//! They are answered on a runtime of their own, so that nothing a moderator asks can hold up a visitor.

mod api;
mod bridge;
mod console;
mod status;
mod tokens;

use std::sync::Arc;

use axum::Router;
use http::HeaderValue;
use http::header::HOST;
use pingora::protocols::http::ServerSession;
use pingora::{ErrorType, OrErr};
use tokio::runtime::Handle;

use self::console::Admitted;
use self::tokens::Tokens;
use crate::config::Config;
use crate::gate::request::Client;
use crate::moderation::{Actor, Moderation};

pub struct Admin {
    runtime: Handle,
    shared: Arc<Shared>,
    routes: Router,
    console: Router,
}

/// What every handler has.
struct Shared {
    moderation: Moderation,
    tokens: Tokens,
}

impl Shared {
    fn config(&self) -> Arc<Config> {
        self.moderation.gate.live.config()
    }
}

type State = axum::extract::State<Arc<Shared>>;

impl Admin {
    pub fn new(moderation: Moderation, runtime: Handle) -> Arc<Self> {
        let shared = Arc::new(Shared { moderation, tokens: Tokens::default() });
        let routes = api::routes().merge(status::routes()).merge(console::admin_routes(&shared));
        let (routes, console) =
            (routes.with_state(shared.clone()), console::routes().with_state(shared.clone()));
        Arc::new(Self { runtime, shared, routes, console })
    }

    /// Answers a request to the admin listener, whose head has been read.
    pub async fn serve(&self, session: &mut ServerSession, client: Client) -> pingora::Result<()> {
        let mut request = bridge::read(session).await?;
        request.extensions_mut().insert(client);
        bridge::answer(session, &self.runtime, &self.routes, request, &[]).await
    }

    /// Answers a request for the console on a site, unless the actor has no role: to them it does
    /// not exist. The entrance is the console's path, the request's host, and the rest of its target.
    pub async fn serve_console(
        &self,
        session: &mut ServerSession,
        actor: Actor,
        (base, host, rest): (&str, &HeaderValue, &str),
        set_cookies: &[HeaderValue],
    ) -> pingora::Result<bool> {
        let shared = self.shared.clone();
        let standing = self.runtime.spawn(async move { shared.moderation.standing(actor).await });
        let standing = standing.await.or_err(ErrorType::InternalError, "standing")?;
        let (routes, standing) = match standing {
            Ok(standing) if !standing.has_any_role() => return Ok(false),
            Ok(standing) => (&self.console, Some(standing)),
            Err(refused) => (&console::trouble(&refused), None),
        };
        let mut request = bridge::read(session).await?;
        *request.uri_mut() =
            format!("/{}", rest.trim_start_matches('/')).parse().unwrap_or_default();
        request.headers_mut().insert(HOST, host.clone());
        if let Some(standing) = standing {
            request.extensions_mut().insert(Admitted {
                standing: standing.into(),
                base: base.into(),
                by_token: false,
            });
        }
        bridge::answer(session, &self.runtime, routes, request, set_cookies).await.map(|()| true)
    }
}
