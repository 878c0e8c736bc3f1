//! The paths for logging in and out, which a posting-only ban leaves open.

use std::str::FromStr;

use percent_encoding::{CONTROLS, utf8_percent_encode};

use crate::core::name_rules::Alike;
use crate::core::place::{Condition, Field, normal_key, query_pairs};

/// One path, spelt as a browser sends it.
#[derive(Debug)]
pub struct LoginPath {
    path: String,
    /// A query that meets any of these asks for something else, such as a new account.
    pub except: Vec<Condition>,
}

impl LoginPath {
    /// Compares bytes, with any query left out. Servers differ on dot segments, escapes, `;` and
    /// letter case, so another spelling might reach another route.
    pub fn matches(&self, target: &str) -> bool {
        let Some(rest) = target.strip_prefix(&self.path) else { return false };
        rest.is_empty() || rest.strip_prefix('?').is_some_and(|query| !self.excepts(query))
    }

    fn excepts(&self, query: &str) -> bool {
        query_pairs(query).any(|(key, value)| {
            let field = Field { key: normal_key(&key).into(), value: value.into(), is_cut: false };
            self.except.iter().any(|condition| condition.is_met_by(&field, Alike::default()))
        })
    }
}

impl FromStr for LoginPath {
    type Err = &'static str;

    fn from_str(path: &str) -> Result<Self, Self::Err> {
        let is_odd = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '#' | '\\');
        if !path.starts_with('/') || path.contains(is_odd) {
            Err("write a path like \"/login\"")
        } else if path.contains('?') {
            Err("a body can override a query, so list only a path that serves nothing but logging \
                 in or out, such as \"/login\"")
        } else if path.contains(['*', '{', '}']) {
            Err("these are exact paths and not patterns, so list each one")
        } else if path.contains("//") || path.split('/').any(|part| matches!(part, "." | "..")) {
            Err("write the path without dot segments or doubled slashes")
        } else {
            Ok(Self { path: utf8_percent_encode(path, CONTROLS).to_string(), except: Vec::new() })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_path_as_written_matches_with_any_query() {
        let login: LoginPath = "/login".parse().unwrap();
        assert!(login.matches("/login") && login.matches("/login?next=/~alice"));
        for target in [
            "/login/",
            "/login2",
            "/Login",
            "//login",
            "/%6cogin",
            "/login/../post",
            "/post/../login",
            "/login%3F/../post",
            "/login;/../post",
            "/login#/../post",
            "/post?/login",
        ] {
            assert!(!login.matches(target), "{target}");
        }
        assert!("/entrée".parse::<LoginPath>().unwrap().matches("/entr%C3%A9e"));
    }

    #[test]
    fn what_is_not_an_exact_path_is_refused() {
        for path in ["", "login", "/index.php?title=Login", "/auth/*", "/a/../b", "/a//b", "/a b"] {
            assert!(path.parse::<LoginPath>().is_err(), "{path}");
        }
    }
}
