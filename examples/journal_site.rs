//! A tiny journal site that knows nothing of the gate in front of it.
//!
//! Usage: `journal_site ADDRESS SECRET_FILE`. Anyone may log in under any name, with no password.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Form, Path, State};
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Redirect};
use axum::routing::get;
use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};

type Secret = State<Arc<str>>;

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: String,
    exp: u64,
}

#[derive(Deserialize)]
struct Login {
    name: String,
}

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Diary</title>
<style>
  :root { color-scheme: light dark }
  body { font: 1.1rem/1.6 Georgia, serif; max-width: 36rem; margin: 2rem auto; padding: 0 1rem }
  input, button { font: inherit }
</style>
<nav><a href="/">Diary</a> · <a href="/~alice">alice</a> · <a href="/~bob">bob</a></nav>
{% if let Some(journal) = journal %}
<h1>The journal of {{ journal }}</h1>
<p>The tomatoes came up today. I had given up on them.</p>
{% else %}
<h1>Welcome</h1>
{% endif %}
{% if let Some(user) = user %}
<p>You are logged in as <b>{{ user }}</b>. <a href="/logout">Log out</a></p>
{% else %}
<form method="post" action="/login">
  <label>Any name <input name="name" required></label> <button>Log in</button>
</form>
{% endif %}
"#
)]
struct Page {
    journal: Option<String>,
    user: Option<String>,
}

async fn page(
    State(secret): Secret,
    journal: Option<Path<String>>,
    headers: HeaderMap,
) -> Result<Html<String>, StatusCode> {
    let cookies = headers.get(COOKIE).and_then(|line| line.to_str().ok()).unwrap_or_default();
    let session = cookie::Cookie::split_parse(cookies).flatten().find(|c| c.name() == "session");
    let key = DecodingKey::from_secret(secret.as_bytes());
    let claims = session
        .and_then(|c| jsonwebtoken::decode::<Claims>(c.value(), &key, &Validation::default()).ok());
    let page = Page { journal: journal.map(|path| path.0), user: claims.map(|t| t.claims.sub) };
    page.render().map(Html).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}

async fn log_in(
    State(secret): Secret,
    Form(login): Form<Login>,
) -> Result<impl IntoResponse, StatusCode> {
    let claims = Claims { sub: login.name, exp: jsonwebtoken::get_current_timestamp() + 86_400 };
    let key = EncodingKey::from_secret(secret.as_bytes());
    let token = jsonwebtoken::encode(&Header::default(), &claims, &key)
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    let cookie = format!("session={token}; Path=/; HttpOnly; SameSite=Lax");
    Ok(([(SET_COOKIE, cookie)], Redirect::to("/")))
}

async fn log_out() -> impl IntoResponse {
    ([(SET_COOKIE, "session=; Path=/; Max-Age=0")], Redirect::to("/"))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, address, secret_file] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: journal_site ADDRESS SECRET_FILE");
    };
    let site = axum::Router::new()
        .route("/", get(page))
        .route("/~{journal}", get(page))
        .route("/~{journal}/", get(page))
        .route("/login", get(page).post(log_in))
        .route("/logout", get(log_out))
        .with_state(std::fs::read_to_string(secret_file)?.trim().into());
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, site).await?)
}
