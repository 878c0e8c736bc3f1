//! `check --cookie`.

use std::sync::Arc;

use http::header::HOST;
use http::{HeaderMap, HeaderValue};

use crate::cli::login::{Inspection, Trial};
use crate::config::Config;
use crate::core::place::host_name;
use crate::formats::problem::{Problem, Problems};

/// Tries the login on the site that its Host names, or else on each that has sessions.
pub async fn inspect(config: &Arc<Config>, headers: &HeaderMap) -> Vec<Inspection> {
    let site_of = |host: &HeaderValue| config.site_for(&host_name(host.to_str().ok()?)?);
    let sites: Vec<_> = match headers.get(HOST) {
        Some(host) => site_of(host).into_iter().collect(),
        None => config.sites.iter().collect(),
    };
    let mut logins = Vec::new();
    for trial in sites.into_iter().filter_map(|site| Trial::new(config, site, headers)) {
        logins.push(Inspection::of(&trial).await);
    }
    logins
}

pub fn problems(config: &Config, logins: &[Inspection]) -> Vec<Problem> {
    let mut problems = Problems::new(config.origin.name());
    if logins.is_empty() {
        let message =
            "no site for this login has a [sites.NAME.session] table, so no user is found";
        problems.error(None, message, "`quietgate init --cookie` works one out");
    }
    // A login belongs to one site, so it is no error that the others find nobody.
    let is_found = logins.iter().any(|login| login.user.is_some());
    for Inspection { site, user, cause, .. } in logins {
        if let Some(cause) = cause {
            let message = format!("[sites.{site}.session] finds no user: {}", cause.message);
            match is_found {
                true => problems.warn(None, message, &cause.hint),
                false => problems.error(None, message, &cause.hint),
            }
        } else if user.as_ref().is_some_and(|user| user.parse::<u64>().is_ok()) {
            let message =
                format!("[sites.{site}.session] yields a number, so bans take ids, not names");
            problems.warn(None, message, "to ban by name, have `field` yield names");
        }
    }
    problems.into_vec()
}
