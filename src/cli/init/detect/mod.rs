//! Works a session table out from one real login.
//!
//! Each candidate is loaded and tried as the gate would, and only then called confirmed.

mod cookies;
mod known;
mod routes;

use std::sync::Arc;

use http::HeaderMap;
use serde::Serialize;
use serde_json::Value;
use toml::Table;

use self::known::Known;
use super::recipe::Recipe;
use crate::cli::login::{Inspection, Trial, fields};
use crate::config::{Config, Origin};
use crate::core::name::fold;
use crate::formats::problem::{Failed, Problems, Quoted};
use crate::session::jar::Jar;
use crate::session::kinds::shape::Shape;

/// A session table, and how far it was seen to work.
#[derive(Serialize)]
pub struct Found {
    #[serde(rename = "session")]
    pub table: Table,
    /// The user whom the gate read with it. `None` if it could not be tried.
    pub user: Option<String>,
    pub verified: bool,
    #[serde(skip)]
    pub steps: Vec<String>,
}

struct Detector<'a> {
    upstream: &'a str,
    headers: &'a HeaderMap,
    user: &'a str,
    known: Known,
    /// The recipe that the login points to.
    app: Option<String>,
    /// What was seen on the way, in case nothing is found.
    notes: Vec<String>,
}

/// `base` is the application's folder at the upstream, or empty.
pub async fn session(
    upstream: &str,
    base: &str,
    headers: &HeaderMap,
    user: &str,
) -> anyhow::Result<Found> {
    let (known, jar) = (Known::load(base)?, Jar::of(headers));
    let mut shapes: Vec<_> = jar.iter().filter_map(|cookie| Shape::of(cookie, &jar)).collect();
    shapes.sort_by_key(|shape| ["refresh", "remember"].map(|word| shape.cookie.contains(word)));
    let app = known.app_of(&jar).or(shapes.first().map(|shape| shape.kind)).map(Into::into);
    let mut detector = Detector { upstream, headers, user, known, app, notes: Vec::new() };

    let sealed = detector.in_sealed_cookie(&shapes).await;
    // What was seen to work comes first, and then what no visitor can forge.
    let mut found = match sealed {
        Some(found) if found.user.is_some() => Some(found),
        unconfirmed => detector.at_route().await.or(unconfirmed),
    };
    if found.is_none() {
        found = detector.in_claim(&shapes).await;
    }
    let recipe = detector.app.take().filter(|app| Recipe::names().any(|name| name == app));
    let Some(mut found) = found else { return Err(detector.failure(recipe).into()) };
    found.steps.extend(recipe.map(|app| {
        format!("If this is {app}, `quietgate init --app {app}` sets up more than sessions.")
    }));
    Ok(found)
}

impl Detector<'_> {
    /// `None` if the table does not load, as when its secret is not set.
    fn load(&self, table: &Table) -> Option<Arc<Config>> {
        let upstream = toml::Value::from(self.upstream);
        let text = format!(
            "listen = '127.0.0.1:0'\n[sites.main]\nhosts = '*'\nupstream = {upstream}\n{}",
            written(table)
        );
        Origin::Flags(text).read(None).usable().0.map(Arc::new)
    }

    fn trial<'c>(&self, config: &'c Arc<Config>) -> Option<Trial<'c>> {
        Trial::new(config, config.sites.first()?, self.headers)
    }

    /// The table, if the gate reads the user with it; or else why not, where that is known.
    async fn confirm(&self, table: &Table) -> Result<Found, Option<String>> {
        let config = self.load(table).ok_or(None)?;
        let Inspection { user, verified, cause, .. } =
            Inspection::of(&self.trial(&config).ok_or(None)?).await;
        match user.filter(|user| self.is_user(user)) {
            None => Err(cause.map(|cause| format!("{}; {}", cause.message, cause.hint))),
            user => Ok(Found { table: table.clone(), user, verified, steps: Vec::new() }),
        }
    }

    fn is_user(&self, name: &str) -> bool {
        fold(&name.replace('_', " ")) == fold(&self.user.replace('_', " "))
    }

    /// Where the user stands in `data`, and a caution if that may not be the field to ban by.
    fn field_in(&self, data: &Value, usual: Option<&str>) -> Option<(String, Option<String>)> {
        let holds_user = |value: &Value| match value {
            Value::String(name) => self.is_user(name),
            value => value.is_number() && self.is_user(&value.to_string()),
        };
        let key = |field: &str| field.rsplit('/').next().unwrap_or_default().to_lowercase();
        let rank = |field: &String| {
            let place = self.known.name_keys.iter().position(|known| *known == key(field));
            (usual != Some(field), place.unwrap_or(usize::MAX), field.len())
        };
        let fields = fields::of(data).into_iter().filter(|(_, value)| holds_user(value));
        let field = fields.map(|(field, _)| field).min_by_key(rank)?;
        let is_sure = usual == Some(&field) || field.is_empty() || {
            self.known.name_keys.contains(&key(&field))
                && !self.known.display_keys.contains(&key(&field))
        };
        let caution = format!(
            "The name was found under {}. If users can change or share what that holds, \
             set `field` to something that they cannot.",
            Quoted(&field)
        );
        Some((field, (!is_sure).then_some(caution)))
    }

    fn failure(&self, recipe: Option<String>) -> Failed {
        let mut problems = Problems::new("--cookie");
        self.notes.iter().for_each(|note| problems.warn(None, note, ""));
        let message =
            format!("nothing was written, since no way was found to read {}", Quoted(self.user));
        let hint = match recipe {
            Some(app) => {
                format!("it needs a who-am-I route, which `quietgate init --app {app}` provides")
            }
            None => {
                "it needs a who-am-I route: have GET /whoami return the user who is logged in, \
                     like {\"username\": \"alice\"}, and run this again"
                    .into()
            }
        };
        problems.error(None, message, hint);
        Failed(problems.into_vec())
    }
}

/// The table as TOML, its main keys first.
pub fn written(table: &Table) -> String {
    let mut entries: Vec<_> = table.iter().collect();
    let main = ["kind", "cookie", "path", "field"];
    entries.sort_by_key(|(key, _)| main.iter().position(|main| main == key).unwrap_or(main.len()));
    let lines = entries.into_iter().map(|(key, value)| format!("{key} = {value}\n"));
    format!("[sites.main.session]\n{}", lines.collect::<String>())
}
