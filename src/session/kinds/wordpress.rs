//! WordPress: `login|expiry|token|mac`, in any of three cookies.
//!
//! The mac needs the database, so the login is only a claim.

use super::{Dialect, Kind, Sealed, Session, Unreadable};

/// Plugins name their cookies `wordpress_` and some words too.
pub const COOKIES: [&str; 3] = ["wordpress_logged_in_*", "wordpress_sec_*", "wordpress_{hash}"];

/// WordPress takes a POST for this many seconds past the expiry.
const GRACE: i64 = 3600;

pub struct WordPress;

impl Kind for WordPress {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        match sealed.value.split_once('|') {
            Some((login, _)) if login.contains(['"', '<', '&', '%', '\\']) => {
                Err(Unreadable::Malformed)
            }
            Some((login, rest)) => {
                let expiry = rest.split('|').next().and_then(|expiry| expiry.parse::<i64>().ok());
                let ends = expiry.map(|expiry| expiry.saturating_add(GRACE));
                // No login has a `+`, and PHP before 7.4 encodes a space as one.
                Ok(Session { data: login.replace('+', " ").into(), starts: None, ends })
            }
            None => Ok(Session::default()),
        }
    }

    /// A site may set `COOKIEHASH` to any text, so that a login cookie looks like a plugin's.
    fn lookalikes(&self) -> Option<&'static str> {
        Some("wordpress_")
    }

    fn claim(&self, value: &str) -> Option<Session> {
        let sealed = Sealed { name: "", value, signature: None };
        self.open(sealed).ok().filter(|_| value.split('|').count() == 4)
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
