//! The routes, secrets and cookies of `config/logins.toml`, and the recipes' routes.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Table;

use crate::cli::init::recipe::{Recipe, TOKEN};
use crate::session::jar::{Cookie, Jar};
use crate::session::names::CookieNames;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Known {
    bases: Vec<String>,
    pub name_keys: Vec<String>,
    pub display_keys: Vec<String>,
    login_words: Vec<String>,
    other_words: Vec<String>,
    pub routes: Vec<Route>,
    pub secrets: BTreeMap<String, Vec<String>>,
    apps: BTreeMap<String, Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub path: String,
    pub field: String,
    /// The one recipe that has this route, with its session table.
    #[serde(skip)]
    pub recipe: Option<(&'static str, Table)>,
}

impl Known {
    /// `base` is the application's folder, or empty if none was given.
    pub fn load(base: &str) -> anyhow::Result<Self> {
        let text = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/config/logins.toml"));
        let mut known: Self = toml::from_str(text)?;
        let bases = if base.is_empty() { known.bases.clone() } else { vec![base.into()] };
        let mut routes = Vec::new();
        for name in Recipe::names() {
            let recipe = Recipe::named(name)?;
            let bases = if recipe.takes_base() { &bases[..] } else { &bases[..1] };
            let sessions = bases.iter().filter_map(|base| recipe.table("session", base));
            routes.extend(sessions.filter_map(|session| route_of(name, &session)));
        }
        let listed = std::mem::take(&mut known.routes).into_iter();
        routes.extend(listed.map(|route| Route { path: format!("{base}{}", route.path), ..route }));
        for route in routes {
            match known.routes.iter_mut().find(|earlier| earlier.path == route.path) {
                // A path that is listed twice says nothing of which application has it.
                Some(earlier) => earlier.recipe = None,
                None => known.routes.push(route),
            }
        }
        Ok(known)
    }

    /// The recipe that some cookie's name points to.
    pub fn app_of(&self, jar: &Jar) -> Option<&str> {
        let has = |names: &Vec<String>| {
            jar.named(&names.iter().collect::<CookieNames>()).next().is_some()
        };
        self.apps.iter().find(|(_, names)| has(names)).map(|(app, _)| app.as_str())
    }

    pub fn may_be_login(&self, cookie: &Cookie) -> bool {
        let name = String::from_utf8_lossy(cookie.name()).to_lowercase();
        let has = |words: &[String]| words.iter().any(|word| name.contains(word));
        has(&self.login_words) && !has(&self.other_words)
    }
}

/// `None` also where the route needs the recipe's token, which no application has yet.
fn route_of(app: &'static str, session: &toml::Value) -> Option<Route> {
    let text = |key: &str| Some(session.get(key)?.as_str()?.to_owned());
    if text("kind")? != "whoami" || session.to_string().contains(TOKEN) {
        return None;
    }
    let mut table = session.as_table()?.clone();
    table.retain(|key, _| !["accounts", "console", "console_host"].contains(&key));
    Some(Route { path: text("path")?, field: text("field")?, recipe: Some((app, table)) })
}
