//! Finds the user in the cookies themselves.

use serde_json::Value;
use toml::{Table, toml};

use super::{Detector, Found};
use crate::cli::login::{fields, shown_name};
use crate::formats::problem::Quoted;
use crate::session::jar::{Dialect, Jar};
use crate::session::kinds::authjs;
use crate::session::kinds::shape::Shape;

const MOST_FIELDS_NAMED: usize = 20;

impl Detector<'_> {
    /// A signed or encrypted session. Without its secret the table stays unconfirmed.
    pub(super) async fn in_sealed_cookie(&mut self, shapes: &[Shape]) -> Option<Found> {
        let (mut readable, mut encrypted) = (None, None);
        for shape in shapes {
            let tables = self.tables_for(shape);
            let opened = tables.iter().find_map(|table| Some((table, self.open(table)?)));
            let loaded = || tables.iter().find(|table| self.load(table).is_some());
            let table = opened.as_ref().map(|opened| opened.0).or_else(loaded).or(tables.first());
            let Some(mut table) = table.cloned() else { continue };
            let Some(data) = opened.map(|opened| opened.1).or(shape.payload.clone()) else {
                let cause = self.confirm(&table).await.err().flatten();
                let mut found = unconfirmed(table, cause);
                found.steps.push(
                    "The session is encrypted, so `field` is a guess. With the secret set, \
                     `quietgate check --cookie` lists the fields to choose from."
                        .into(),
                );
                encrypted.get_or_insert(found);
                continue;
            };
            let Some((field, caution)) = self.field_in(&data, None) else {
                self.notes.push(without_name(shape, &data));
                continue;
            };
            table.insert("field".into(), field.into());
            let mut found =
                self.confirm(&table).await.unwrap_or_else(|cause| unconfirmed(table, cause));
            found.steps.extend(caution);
            if found.user.is_some() {
                found.steps.push(format!("The gate needs {} too.", secrets_of(&found.table)));
                return Some(found);
            }
            readable.get_or_insert(found);
        }
        readable.or(encrypted)
    }

    /// The tables that could read a cookie of this shape, the most usual first.
    fn tables_for(&self, shape: &Shape) -> Vec<Table> {
        let (kind, cookie) = (shape.kind, shape.cookie.as_str());
        let mut table = toml! { kind = kind cookie = cookie };
        let mut digests = vec![None];
        match (kind, shape.algorithm.as_deref()) {
            (_, Some(algorithm)) if algorithm.starts_with("HS") => {
                table.extend(toml! { algorithm = algorithm });
            }
            (_, Some(algorithm)) if algorithm.eq_ignore_ascii_case("none") => return Vec::new(),
            (_, Some(algorithm)) => {
                table.extend(toml! { algorithm = algorithm public_key = { file = "public.pem" } });
                return vec![table];
            }
            ("phoenix", _) => {
                table.extend(toml! { field = "username" signing_salt = { env = "SIGNING_SALT" } });
                if shape.payload.is_none() {
                    table.extend(toml! { encryption_salt = { env = "ENCRYPTION_SALT" } });
                }
            }
            ("rails", _) => digests = vec![Some("sha256"), Some("sha1")],
            // Its cookie has another name over HTTPS, and the default covers both.
            ("authjs", _) if authjs::COOKIES.contains(&cookie) => {
                table.remove("cookie");
            }
            _ => {}
        }
        let mut tables = Vec::new();
        for variable in self.known.secrets.get(kind).into_iter().flatten().map(String::as_str) {
            for digest in &digests {
                let mut table = table.clone();
                table.extend(toml! { secret = { env = variable } });
                table.extend(digest.map(|digest| ("digest".into(), digest.into())));
                tables.push(table);
            }
        }
        tables
    }

    /// The session's contents, if the table's secret is set and is the right one.
    fn open(&self, table: &Table) -> Option<Value> {
        let config = self.load(table)?;
        let trial = self.trial(&config)?;
        let mut sessions = trial.sessions.inspect(&trial.jar()).into_iter();
        sessions.find_map(|(_, session)| Some(session.ok()?.data))
    }

    /// A name that the gate cannot verify.
    pub(super) async fn in_claim(&mut self, shapes: &[Shape]) -> Option<Found> {
        let (table, caution) = match shapes.iter().find(|shape| shape.kind == "wordpress") {
            Some(Shape { cookie, .. }) => {
                let mut table = toml! { kind = "wordpress" };
                if !cookie.starts_with("wordpress_") {
                    table.insert("cookie".into(), cookie.as_str().into());
                }
                (
                    table,
                    "The name is enough for a ban, but grants nothing: staff and owners need a verified one.",
                )
            }
            None => (
                self.plain_table(shapes)?,
                "A visitor can change or delete this cookie, so a ban holds only if the application \
                 has no other way to know them. The name grants nothing.",
            ),
        };
        let found = self.confirm(&table).await.ok()?;
        Some(Found { steps: vec![caution.into()], ..found })
    }

    /// A cookie that only repeats the name, beside the real login, would ban nobody who deleted it.
    fn plain_table(&mut self, shapes: &[Shape]) -> Option<Table> {
        let jar = Jar::of(self.headers);
        let (naming, others): (Vec<_>, Vec<_>) = jar.iter().partition(|cookie| {
            Dialect::LIBERAL.value(cookie.value()).is_ok_and(|value| self.is_user(&value))
        });
        let cookie = shown_name(naming.first()?)?;
        let mut logins = others.into_iter().filter(|other| self.known.may_be_login(other));
        let login = shapes.first().map(|shape| &*shape.cookie).or(logins.find_map(shown_name));
        let Some(login) = login.or(self.app.as_ref().map(|_| "another cookie")) else {
            return Some(toml! { kind = "plain" cookie = cookie });
        };
        self.notes.push(format!(
            "{} holds the name, but the login seems to be in {}, so a banned user could delete \
             the one and keep the other",
            Quoted(cookie),
            Quoted(login)
        ));
        None
    }
}

fn unconfirmed(table: Table, cause: Option<String>) -> Found {
    let mut steps = vec![format!("The gate needs {}.", secrets_of(&table))];
    steps.extend(
        cause.map(|cause| format!("With what is set now, {}.", cause.trim_end_matches([';', ' ']))),
    );
    Found { table, user: None, verified: false, steps }
}

/// Says what the table's secrets are, and where the gate looks for them.
fn secrets_of(table: &Table) -> String {
    let secret = |(key, value): (&String, &toml::Value)| {
        let place = match value.get("env") {
            Some(variable) => format!("the environment variable {}", variable.as_str()?),
            None => format!("{}, beside the configuration", value.get("file")?.as_str()?),
        };
        Some(format!("the application's {} in {place}", key.replace('_', " ")))
    };
    table.iter().filter_map(secret).collect::<Vec<_>>().join(", and ")
}

fn without_name(shape: &Shape, data: &Value) -> String {
    let fields = fields::of(data).into_iter().take(MOST_FIELDS_NAMED);
    let fields: Vec<_> = fields.map(|(field, _)| Quoted(&field).to_string()).collect();
    format!(
        "{} is a session of kind = \"{}\" that does not hold the name; it has [{}], \
         and to ban by an id among those, give that id to --user",
        Quoted(&shape.cookie),
        shape.kind,
        fields.join(", ")
    )
}
