//! Console login on the admin listener, with an API token.

use askama::Template;
use axum::Extension;
use axum::extract::{Form, Request};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use http::header::SET_COOKIE;
use jiff::Timestamp;
use serde::Deserialize;

use super::view::{refusal_message, render};
use super::{ADMIN_PATH, ConsoleUser};
use crate::admin::tokens::{Denied, bearer_digest};
use crate::admin::{Shared, State};
use crate::gate::client::Client;
use crate::moderation::{Permissions, Refused};
use crate::session::jar::Jar;
use crate::store::Token;
use crate::system;

/// The login cookie holds the token itself, sealed. A backup has the key but only the token's
/// digest, and so cannot forge one. Revoking the token ends the login.
const COOKIE: &str = "quietgate_console";
const LIFETIME: i64 = 12 * 3600;

#[derive(Template)]
#[template(path = "login.html", config = "src/admin/console/askama.toml")]
struct LoginPage {
    base: &'static str,
    problem: String,
}

#[derive(Deserialize)]
pub struct Login {
    token: String,
}

fn login_page(status: StatusCode, problem: &str) -> Response {
    render(status, &LoginPage { base: ADMIN_PATH, problem: problem.into() })
}

async fn permissions(
    shared: &Shared,
    digest: &str,
    client: Client,
) -> Result<Permissions, (StatusCode, String)> {
    let refused = |refused: Refused| (refused.status(), refusal_message(&refused));
    let actor = shared.tokens.actor(&shared.moderation.store, digest, client.address).await;
    let actor = actor.map_err(|denied| match denied {
        Denied::Unknown => {
            (StatusCode::UNAUTHORIZED, "That token is not known, or has been revoked.".into())
        }
        Denied::TooManyAttempts => {
            (StatusCode::TOO_MANY_REQUESTS, "Too many wrong tokens. Wait a minute.".into())
        }
        Denied::Store(error) => refused(error.into()),
    })?;
    let permissions = shared.moderation.permissions(actor).await.map_err(refused)?;
    let powerless = (StatusCode::FORBIDDEN, "That token cannot manage any bans.".into());
    Some(permissions).filter(Permissions::has_any_role).ok_or(powerless)
}

pub async fn admit(
    shared: State,
    Extension(client): Extension<Client>,
    mut request: Request,
    next: Next,
) -> Response {
    let in_cookie = || {
        let (jar, keys) =
            (Jar::of(request.headers()), &shared.moderation.gate.live.load().mark_keys);
        jar.iter().filter(|cookie| cookie.name() == COOKIE.as_bytes()).find_map(|cookie| {
            Some(Token::digest_of(&keys.open_login(cookie.value(), Timestamp::now())?))
        })
    };
    let Some(digest) = bearer_digest(request.headers()).or_else(in_cookie) else {
        return login_page(
            if request.method().is_safe() { StatusCode::OK } else { StatusCode::UNAUTHORIZED },
            "",
        );
    };
    match permissions(&shared, &digest, client).await {
        Ok(permissions) => {
            request.extensions_mut().insert(ConsoleUser {
                permissions: permissions.into(),
                base: ADMIN_PATH.into(),
                by_token: true,
            });
            next.run(request).await
        }
        Err((status, problem)) => login_page(status, &problem),
    }
}

pub async fn log_in(
    shared: State,
    Extension(client): Extension<Client>,
    Form(login): Form<Login>,
) -> Response {
    let token = login.token.trim();
    if let Err((status, problem)) = permissions(&shared, &Token::digest_of(token), client).await {
        return login_page(status, &problem);
    }
    let keys = &shared.moderation.gate.live.load().mark_keys;
    let ends = Timestamp::now().as_second() + LIFETIME;
    match system::random().ok().and_then(|nonce| keys.seal_login(token, ends, nonce)) {
        Some(sealed) => set_cookie(&sealed, LIFETIME, client),
        None => login_page(StatusCode::SERVICE_UNAVAILABLE, "Please try again."),
    }
}

pub async fn log_out(Extension(client): Extension<Client>) -> Response {
    set_cookie("", 0, client)
}

fn set_cookie(value: &str, seconds: i64, client: Client) -> Response {
    let secure = if client.https { "; Secure" } else { "" };
    let cookie = format!(
        "{COOKIE}={value}; Path={ADMIN_PATH}; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}"
    );
    ([(SET_COOKIE, cookie)], Redirect::to(ADMIN_PATH)).into_response()
}
