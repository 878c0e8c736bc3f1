//! WordPress: `login|expiry|token|mac`, in any of three cookies.
//!
//! The mac needs the database, so the login is only a claim. It is read whatever its expiry,
//! since WordPress takes a POST for an hour longer.

use super::{Dialect, Kind, Sealed, Session, Unreadable};

pub const COOKIES: &str = "wordpress_*";

pub struct WordPress;

impl Kind for WordPress {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        match sealed.value.split_once('|') {
            Some((login, _)) if login.contains(['"', '<', '&', '%', '\\']) => {
                Err(Unreadable::Malformed)
            }
            // No login has a `+`, and PHP before 7.4 encodes a space as one.
            Some((login, _)) => Ok(Session::timeless(login.replace('+', " "))),
            // Such as `wordpress_test_cookie`.
            None => Ok(Session::default()),
        }
    }

    fn dialect(&self) -> Dialect {
        Dialect { percent_decodes: true, php_names: true, ..Dialect::STRICT }
    }

    fn companions(&self, name: &str) -> Vec<(String, &'static str)> {
        let Some(site) = name.strip_prefix("wordpress_logged_in_") else { return Vec::new() };
        let names = [format!("wordpress_{site}"), format!("wordpress_sec_{site}")];
        names
            .iter()
            .flat_map(|name| ["/wp-admin", "/wp-content/plugins"].map(|path| (name.clone(), path)))
            .collect()
    }

    fn verifies(&self) -> bool {
        false
    }
}
