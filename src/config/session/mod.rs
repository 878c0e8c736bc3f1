//! `[sites.NAME.session]`: how to read a site's sessions.

mod jwks;
mod kinds;

pub use self::jwks::KeySource;
use self::kinds::KINDS;
use super::inputs::Inputs;
use crate::core::place::{Condition, host_name};
use crate::formats::document::{Table, Value};
use crate::formats::problem::Quoted;
use crate::session::login_paths::LoginPath;
use crate::session::mark_cookie::MarkCookie;
use crate::session::names::CookieNames;
use crate::session::{IdentitySource, Sessions};

pub fn read(table: &Table, inputs: &mut Inputs) -> Option<Sessions> {
    let (mark, logout) =
        (table.flag("mark").unwrap_or(true), table.flag("logout").unwrap_or(false));
    let cookie_domain = table.get("cookie_domain").and_then(host).map(Into::into);
    let asked_host = table.get("host").and_then(host).and_then(|host| host.parse().ok());
    let path = table.get("path").and_then(route).unwrap_or_else(|| "/".into());
    let remember = table.get("remember").map(|names| cookie_names(names.list()));
    let login_paths = table.list("login_paths").into_iter().filter_map(login_path).collect();
    let Some(kind) =
        table.require("kind", "\"flask\"").and_then(|kind| kind.choice(&KINDS)?(table, inputs))
    else {
        // Reading stopped early, so do not report the remaining keys as unknown.
        table.entries();
        return None;
    };
    let (suffix, splits) = match &kind.source {
        IdentitySource::Cookie(reader) => (reader.kind.signature_suffix(), reader.kind.splits()),
        _ => (None, true),
    };
    let signatures =
        kind.cookies.iter().flat_map(|name| suffix.map(|suffix| format!("{name}{suffix}")));
    let api_cookies = match kind.source {
        IdentitySource::WhoAmI { .. } => cookie_names(table.list("api_cookies")),
        _ => Vec::new(),
    };
    let cookies = kind.cookies.iter().chain(&api_cookies).cloned().chain(signatures);
    let sessions = Sessions {
        cookies: CookieNames::from_iter(cookies).with_pieces(splits),
        remember: remember
            .map_or_else(|| kind.remember.iter().copied().collect(), CookieNames::from_iter),
        api_cookies: api_cookies.into_iter().collect(),
        source: kind.source,
        path,
        host: asked_host,
        cookie_domain,
        login_paths,
        mark: None,
        logout,
        unidentified: Default::default(),
    };
    let cookie = table.get("mark_cookie").and_then(|value| mark_cookie(value, &sessions));
    Some(Sessions { mark: mark.then(|| cookie.unwrap_or_default()), ..sessions })
}

/// The gate removes every cookie of the mark's name, so a login must not have it.
fn mark_cookie(value: Value, sessions: &Sessions) -> Option<MarkCookie> {
    let cookie: MarkCookie = value.parse()?;
    let names = [false, true].map(|https| cookie.name(https));
    let has_it = |logins: &&CookieNames| names.iter().any(|name| logins.singles_out(name));
    if let Some(logins) = [&sessions.cookies, &sessions.remember].into_iter().find(has_it) {
        value.error(
            format!(
                "`mark_cookie` cannot be {}, which would be taken for a login cookie ({logins})",
                Quoted(&names[0])
            ),
            "choose a name that the application does not use",
        );
    }
    Some(cookie)
}

/// A path, or a table with `path` and `except`.
fn login_path(value: Value) -> Option<LoginPath> {
    if !value.is_table() {
        return value.parse();
    }
    let condition = |value: Value| {
        let text = value.text()?;
        let condition = Condition::new(text).filter(|_| !text.contains(['?', '&']));
        if condition.is_none() {
            let hint = "write one key and its value, like \"action=register\"";
            value.error(format!("`except` cannot be {}", Quoted(text)), hint);
        }
        condition
    };
    let table = value.table()?;
    let except = table.list("except").into_iter().filter_map(condition).collect();
    let mut path: LoginPath = table.require("path", "\"/login\"")?.parse()?;
    path.except = except;
    Some(path)
}

fn cookie_names(values: Vec<Value>) -> Vec<String> {
    let name = |value: Value| {
        let name = value.text()?;
        if name.contains(['=', ';', ',']) {
            value.warn(
                format!(
                    "`{}` has a name with `=`, `;` or `,` in it, which no cookie has",
                    value.key
                ),
                "write the name alone, or several like [\"one\", \"two\"]",
            );
        } else if name.matches('*').count() > 1 {
            value.warn(
                format!(
                    "{} has more than one `*`, so it may match a cookie that is no login",
                    Quoted(name)
                ),
                "such a cookie may be removed, so write the name with one `*` at most",
            );
        }
        Some(name.to_owned())
    };
    values.into_iter().filter_map(name).collect()
}

fn texts<'d>(values: Vec<Value<'d, '_>>) -> Vec<&'d str> {
    values.into_iter().filter_map(Value::text).collect()
}

pub(super) fn host<'d>(value: Value<'d, '_>) -> Option<&'d str> {
    let text = value.text()?;
    let host = host_name(text).filter(|host| !host.is_empty());
    if host.is_none() {
        value.error(
            format!("{} is not a host", Quoted(text)),
            "write a name like \"diary.example\"",
        );
    }
    host.map(|_| text)
}

/// A path on the upstream, with or without a query.
pub(super) fn route(value: Value) -> Option<String> {
    let text = value.text()?;
    let is_route = text.starts_with('/') && text.bytes().all(|b| b.is_ascii_graphic() && b != b'#');
    if !is_route {
        value.error(
            format!("`{}` cannot be {}", value.key, Quoted(text)),
            "write a path like \"/api/me\"",
        );
    }
    is_route.then(|| text.to_owned())
}
