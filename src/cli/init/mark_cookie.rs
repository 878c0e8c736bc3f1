//! A random name for the mark's cookie.

use std::io;

use crate::system;

/// Without vowels a name spells no word, and so fits no recipe's pattern for login cookies.
const LETTERS: &[u8] = b"bcdfghjklmnprstvwxz";
const LETTERS_AND_DIGITS: &[u8] = b"bcdfghjklmnprstvwxz0123456789";

/// The line for the session table, with a name like `_kx_b4rd` or `tmv7c2p`. The name does not
/// start with that of the `session` cookie, since Auth.js takes all such cookies for its pieces.
pub fn line(session: Option<&str>) -> io::Result<String> {
    loop {
        let name = name(system::random()?);
        if session.is_none_or(|session| session.is_empty() || !name.starts_with(session)) {
            return Ok(format!(
                "mark_cookie = \"{name}\"  # marks a banned user's browser; random, so that nobody can look it up\n"
            ));
        }
    }
}

/// Adds `line` to the end of the session table in `site`.
pub fn insert(site: &str, line: &str) -> String {
    let Some(table) = site.find("[sites.main.session]\n") else { return site.into() };
    let end = site[table..].find("\n\n").map_or(site.len(), |at| table + at + 1);
    [&site[..end], line, &site[end..]].concat()
}

fn name([shape, length, picks @ ..]: [u8; 11]) -> String {
    let pick = |from: &[u8], picks: &[u8]| -> String {
        picks.iter().map(|&pick| char::from(from[usize::from(pick) % from.len()])).collect()
    };
    let (start, end) = picks[..7 + usize::from(length % 3)].split_at(2 + usize::from(shape % 3));
    let (before, between) = [("", ""), ("_", ""), ("", "_"), ("_", "_")][usize::from(shape % 4)];
    format!("{before}{}{between}{}", pick(LETTERS, start), pick(LETTERS_AND_DIGITS, end))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::init::recipe::Recipe;
    use crate::session::names::CookieNames;

    #[test]
    fn no_name_fits_a_recipes_login_cookies() {
        let mut patterns = Vec::new();
        for recipe in Recipe::names() {
            let session = Recipe::named(recipe).unwrap().table("session", "").unwrap();
            for names in ["cookie", "remember", "api_cookies"].iter().flat_map(|k| session.get(k)) {
                let names = names.as_array().cloned().unwrap_or(vec![names.clone()]);
                patterns.extend(names.iter().map(|name| name.as_str().unwrap().to_owned()));
            }
        }
        let logins: CookieNames = patterns.into_iter().collect();
        assert!(logins.singles_out("my_session"));
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let name = name(std::array::from_fn(|_| rng.u8(..)));
            assert!(!logins.singles_out(&name), "{name}");
        }
    }

    #[test]
    fn a_name_never_starts_with_the_sessions() {
        assert!((0..100).all(|_| !line(Some("_")).unwrap().contains("\"_")));
    }
}
