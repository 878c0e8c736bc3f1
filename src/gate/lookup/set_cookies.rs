//! What a look-up's response does to the cookies that it was sent.

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue};
use jiff::Timestamp;

use crate::session::Sessions;
use crate::session::jar::{Cookie, Jar};

/// A cookie with one of these in its name is taken for a token, though `remember` does not list it.
const TOKEN_WORDS: [&str; 2] = ["remember", "refresh"];

pub struct SetCookies<'a, 'c> {
    sessions: &'a Sessions,
    pub sent: &'a Jar<'c>,
    /// Each with its Set-Cookie line: the login cookies and tokens that are set or deleted, and the
    /// others that are replaced, as a CSRF token is with its session.
    pub changed: Vec<(Cookie<'static>, HeaderValue)>,
}

impl<'a, 'c> SetCookies<'a, 'c> {
    pub fn of(sessions: &'a Sessions, sent: &'a Jar<'c>, response: &HeaderMap) -> Self {
        let counts = |cookie: &Cookie| {
            sessions.is_login(cookie)
                || sent.has_name_of(cookie)
                    && (!cookie.value().is_empty() || is_token(sessions, cookie))
        };
        let lines = response.get_all(SET_COOKIE).iter();
        let changed =
            lines.filter_map(|line| Some((cookie_of(line).filter(counts)?, line.clone())));
        Self { sessions, sent, changed: changed.collect() }
    }

    pub fn has_new_login(&self) -> bool {
        self.new_logins().next().is_some()
    }

    /// Whether a login cookie that was sent has a new value.
    pub fn renews_a_login(&self) -> bool {
        self.new_logins().any(|new| self.sent.has_name_of(new))
    }

    /// Whether a remember-me or refresh token that was sent is replaced or deleted.
    pub fn uses_up_a_token(&self) -> bool {
        self.differing().any(|new| self.sent.has_name_of(new) && is_token(self.sessions, new))
    }

    fn new_logins(&self) -> impl Iterator<Item = &Cookie<'static>> {
        self.differing().filter(|new| !new.value().is_empty() && self.sessions.is_login(new))
    }

    fn differing(&self) -> impl Iterator<Item = &Cookie<'static>> {
        let cookies = self.changed.iter().map(|(cookie, _)| cookie);
        cookies.filter(|cookie| self.sent.iter().all(|old| old != *cookie))
    }
}

fn is_token(sessions: &Sessions, cookie: &Cookie) -> bool {
    let name = String::from_utf8_lossy(cookie.name()).to_ascii_lowercase();
    cookie.is_among(&sessions.remember) || TOKEN_WORDS.iter().any(|word| name.contains(word))
}

pub fn cookie_of(line: &HeaderValue) -> Option<Cookie<'static>> {
    Jar::set_by([line], Timestamp::now()).iter().next().map(Cookie::to_static)
}
