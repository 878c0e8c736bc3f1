//! Finds the user at a known who-am-I route of the upstream.

use std::time::{Duration, Instant};

use toml::{Table, toml};

use super::known::Route;
use super::{Detector, Found};
use crate::cli::login::{Trial, shown_name};
use crate::formats::problem::Quoted;
use crate::session::names::piece;

/// No further route is tried after this long.
const PATIENCE: Duration = Duration::from_secs(20);

impl Detector<'_> {
    pub(super) async fn at_route(&mut self) -> Option<Found> {
        let (started, mut failures, mut tried) = (Instant::now(), Vec::new(), Vec::new());
        for route in std::mem::take(&mut self.known.routes) {
            if started.elapsed() > PATIENCE {
                break;
            }
            match self.try_route(&route).await {
                Ok(Some(found)) => return Some(found),
                Ok(None) => {}
                Err(failure) => failures.push(failure),
            }
            tried.push(route.path);
        }
        self.notes.push(match failures.first() {
            Some(failure) if failures.len() == tried.len() => {
                format!("no route could be tried, so check --upstream: {failure}")
            }
            _ => format!(
                "none of these routes names the user: {}; if the application wants its own Host, \
                 give it with --header",
                tried.join(" ")
            ),
        });
        None
    }

    async fn try_route(&mut self, route: &Route) -> Result<Option<Found>, String> {
        let (path, usual) = (route.path.as_str(), route.field.as_str());
        let mut table = toml! { kind = "whoami" path = path field = usual };
        let config = self.load(&table);
        let Some(trial) = config.as_ref().and_then(|config| self.trial(config)) else {
            return Ok(None);
        };
        let (status, data) = trial.look_up(|_| true).await?;
        let Some(data) = data.filter(|_| status.is_success()) else { return Ok(None) };
        let Some((field, caution)) = self.field_in(&data, Some(usual)) else {
            self.notes.push(format!(
                "{} returned JSON without the name; check --user, and that the login has not ended",
                Quoted(path)
            ));
            return Ok(None);
        };
        // A recipe knows login cookies that this browser does not have.
        if let Some((app, table)) = &route.recipe
            && let Ok(found) = self.confirm(table).await
        {
            self.app = Some((*app).into());
            return Ok(Some(found));
        }
        table.insert("field".into(), field.into());
        match self.confirm(&table).await {
            Ok(found) => {
                let mut found = self.narrow(&table, &found).await.unwrap_or(found);
                found.steps.extend(caution);
                Ok(Some(found))
            }
            Err(cause) => {
                self.notes.extend(cause.map(|cause| format!("at {}, {cause}", Quoted(path))));
                Ok(None)
            }
        }
    }

    /// Names the cookies that the login needs, so that no other causes a look-up.
    async fn narrow(&self, table: &Table, found: &Found) -> Option<Found> {
        let config = self.load(table)?;
        let names = login_names(&self.trial(&config)?, found.user.as_ref()?).await?;
        let mut table = table.clone();
        let cookie = if let [name] = &names[..] { name.as_str().into() } else { names.into() };
        table.insert("cookie".into(), cookie);
        let step = "Add to `cookie` any other that can log a user in, such as one for \"remember me\", \
             or one that has another name over HTTPS. A request with none of them is anonymous.";
        Some(Found { steps: vec![step.into()], ..self.confirm(&table).await.ok()? })
    }
}

async fn login_names(trial: &Trial<'_>, user: &str) -> Option<Vec<String>> {
    let mut names = Vec::new();
    for cookie in trial.login_cookies(user).await? {
        let name = shown_name(&cookie)?.as_bytes();
        // A token's name stands for all its pieces, of which another user may have more.
        let whole = piece(name).map_or(name, |(whole, _)| whole);
        names.push(String::from_utf8_lossy(whole).into_owned());
    }
    names.dedup();
    Some(names)
}
