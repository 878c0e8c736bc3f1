//! `[sites.NAME.session]`: how to read a site's sessions.

use super::inputs::Inputs;
use crate::formats::document::{Table, Value};
use crate::session::Sessions;
use crate::session::field::Field;
use crate::session::kinds::{Kind, jwt, plain, wordpress};
use crate::session::names::CookieNames;

/// What a kind makes of its own keys.
type ReadKind = fn(&Table, &mut Inputs) -> Option<Sessions>;

const KINDS: [(&str, ReadKind); 3] =
    [("plain", read_plain), ("wordpress", read_wordpress), ("jwt", read_jwt)];

pub fn read(table: &Table, inputs: &mut Inputs) -> Option<Sessions> {
    let sessions =
        table.require("kind", "\"jwt\"").and_then(|kind| kind.choice(&KINDS)?(table, inputs));
    if sessions.is_none() {
        // Reading stopped early, so the keys that were not reached are not unknown.
        table.entries();
    }
    sessions
}

fn sessions(kind: impl Kind + 'static, cookies: CookieNames, field: Field) -> Sessions {
    Sessions { kind: Box::new(kind), cookies, field }
}

fn texts<'d>(values: Vec<Value<'d, '_>>) -> Vec<&'d str> {
    values.into_iter().filter_map(Value::text).collect()
}

/// `usual` is the framework's name for it, where it has one.
fn cookies(table: &Table, usual: Option<&str>) -> Option<CookieNames> {
    let given = if usual.is_some() {
        table.get("cookie")
    } else {
        Some(table.require("cookie", "\"the session cookie's name\"")?)
    };
    Some(given.map_or_else(
        || usual.into_iter().collect(),
        |given| texts(given.list()).into_iter().collect(),
    ))
}

/// One, or a list with the newest first.
fn secrets(table: &Table, key: &'static str, inputs: &mut Inputs) -> Option<Vec<Vec<u8>>> {
    let given = table.require(key, "{ env = \"SECRET_KEY\" }")?;
    let secrets: Vec<_> = given.list().into_iter().map(|secret| inputs.secret(secret)).collect();
    if secrets.is_empty() {
        given.error(format!("`{key}` is empty"), "give it the value that the application has");
    }
    secrets.into_iter().collect()
}

fn read_plain(table: &Table, _: &mut Inputs) -> Option<Sessions> {
    Some(sessions(plain::Plain, cookies(table, None)?, Field::default()))
}

fn read_wordpress(table: &Table, _: &mut Inputs) -> Option<Sessions> {
    // Naming one of the three must not hide the other two.
    let names = texts(table.list("cookie")).into_iter().chain([wordpress::COOKIES]);
    Some(sessions(wordpress::WordPress, names.collect(), Field::default()))
}

fn read_jwt(table: &Table, inputs: &mut Inputs) -> Option<Sessions> {
    let algorithm = match table.get("algorithm") {
        None if table.get("public_key").is_none() => jsonwebtoken::Algorithm::HS256,
        _ => table.require("algorithm", "\"RS256\"")?.choice(&jwt::ALGORITHMS)?,
    };
    let keys = if jwt::takes_secret(algorithm) {
        secrets(table, "secret", inputs)?
    } else {
        let is_path = |key: &Value| key.raw.as_str().is_some_and(|text| !text.contains("-----"));
        let keys = table.require("public_key", "{ file = \"public.pem\" }")?.list().into_iter();
        keys.map(|key| if is_path(&key) { inputs.file(key) } else { inputs.secret(key) })
            .collect::<Option<_>>()?
    };
    let keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
    let complain = |_| {
        table.error(
            format!("`public_key` is not a key for {algorithm:?}"),
            "give the PEM text that starts with -----BEGIN PUBLIC KEY-----",
        )
    };
    let (audience, issuer) = (texts(table.list("audience")), texts(table.list("issuer")));
    let kind = jwt::Jwt::new(algorithm, &keys, &audience, &issuer).map_err(complain).ok()?;
    let names = texts(table.list("cookie"));
    if names.is_empty() {
        table.warn(
            "no `cookie` is named, so only Bearer tokens are judged",
            "add cookie = \"NAME\" if browsers log in here",
        );
    }
    Some(sessions(
        kind,
        names.into_iter().collect(),
        Field::new(table.text("field").unwrap_or("sub")),
    ))
}
