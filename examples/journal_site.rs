//! A tiny journal site that knows nothing of the gate in front of it.
//!
//! Usage: `journal_site ADDRESS SECRET_FILE`. Anyone may log in under any name, with no password.

use std::sync::{Arc, Mutex};

use askama::Template;
use axum::extract::{Form, Path, State};
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Json, Redirect};
use axum::routing::{get, post};
use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

/// Of posts, and of one post's comments.
const MOST: usize = 1000;

type Site = State<Arc<Diary>>;

struct Diary {
    secret: String,
    /// Each journal has one post, whose id is its place here, from 1.
    posts: Mutex<Vec<Post>>,
}

#[derive(Clone)]
struct Post {
    id: usize,
    author: String,
    /// Who wrote each, and what.
    comments: Vec<(String, String)>,
}

#[derive(Deserialize)]
struct Comment {
    post: usize,
    text: String,
}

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
{% if let Some(post) = post %}
<h1>The journal of {{ post.author }}</h1>
<p>The tomatoes came up today. I had given up on them.</p>
{% for (name, text) in post.comments %}<blockquote><b>{{ name }}:</b> {{ text }}</blockquote>{% endfor %}
<form method="post" action="/comments">
  <input type="hidden" name="post" value="{{ post.id }}">
  <label>Your comment <input name="text" maxlength="500" required></label> <button>Send</button>
</form>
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
{% if let Some(address) = address %}<p><small>You are visiting from {{ address }}.</small></p>{% endif %}
"#
)]
struct Page {
    post: Option<Post>,
    user: Option<String>,
    address: Option<String>,
}

impl Diary {
    fn user(&self, headers: &HeaderMap) -> Option<String> {
        let cookies = headers.get(COOKIE)?.to_str().ok()?;
        let session =
            cookie::Cookie::split_parse(cookies).flatten().find(|c| c.name() == "session")?;
        let key = DecodingKey::from_secret(self.secret.as_bytes());
        let token = jsonwebtoken::decode::<Claims>(session.value(), &key, &Validation::default());
        Some(token.ok()?.claims.sub)
    }

    fn post_of(&self, author: &str) -> Option<Post> {
        let mut posts = self.posts.lock().unwrap();
        if posts.len() < MOST && posts.iter().all(|post| post.author != author) {
            let id = posts.len() + 1;
            posts.push(Post { id, author: author.into(), comments: Vec::new() });
        }
        posts.iter().find(|post| post.author == author).cloned()
    }
}

async fn page(
    State(diary): Site,
    journal: Option<Path<String>>,
    headers: HeaderMap,
) -> Result<Html<String>, StatusCode> {
    let page = Page {
        post: journal.and_then(|path| diary.post_of(&path)),
        user: diary.user(&headers),
        address: headers.get("x-real-ip").and_then(|value| Some(value.to_str().ok()?.into())),
    };
    page.render().map(Html).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}

/// As on most real sites, the URL says nothing of whose post this is.
async fn comment(
    State(diary): Site,
    headers: HeaderMap,
    Form(comment): Form<Comment>,
) -> Result<Redirect, StatusCode> {
    let mut posts = diary.posts.lock().unwrap();
    let post =
        posts.iter_mut().find(|post| post.id == comment.post).ok_or(StatusCode::NOT_FOUND)?;
    if post.comments.len() == MOST || comment.text.len() > 2000 {
        return Err(StatusCode::PAYLOAD_TOO_LARGE);
    }
    post.comments.push((diary.user(&headers).unwrap_or("A visitor".into()), comment.text));
    Ok(Redirect::to(&format!("/~{}", utf8_percent_encode(&post.author, NON_ALPHANUMERIC))))
}

async fn about_post(
    State(diary): Site,
    Path(id): Path<String>,
) -> Result<impl IntoResponse, StatusCode> {
    let posts = diary.posts.lock().unwrap();
    let post = posts.iter().find(|post| post.id.to_string() == id).ok_or(StatusCode::NOT_FOUND)?;
    Ok(Json(serde_json::json!({ "author": post.author })))
}

async fn log_in(
    State(diary): Site,
    Form(login): Form<Login>,
) -> Result<impl IntoResponse, StatusCode> {
    let claims = Claims { sub: login.name, exp: jsonwebtoken::get_current_timestamp() + 86_400 };
    let key = EncodingKey::from_secret(diary.secret.as_bytes());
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
    let secret = std::fs::read_to_string(secret_file)?.trim().into();
    let diary = Diary { secret, posts: Mutex::default() };
    ["alice", "bob"].iter().for_each(|author| _ = diary.post_of(author));
    let site = axum::Router::new()
        .route("/", get(page))
        .route("/~{journal}", get(page))
        .route("/~{journal}/", get(page))
        .route("/comments", post(comment))
        .route("/api/posts/{id}", get(about_post))
        .route("/login", get(page).post(log_in))
        .route("/logout", get(log_out))
        .with_state(diary.into());
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, site).await?)
}
