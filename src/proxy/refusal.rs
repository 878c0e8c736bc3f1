//! Which page and cookies a visitor gets in place of the upstream's answer.

use std::collections::BTreeSet;

use askama::filters::{Html, escape};
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;

use super::answer::Answer;
use crate::config::Page;
use crate::core::ban::Ban;
use crate::core::visitor::User;
use crate::gate::arrival::Arrival;
use crate::gate::finding::Grounds;
use crate::gate::live::State;
use crate::session::jar::Jar;
use crate::session::{Evidence, Sessions};
use crate::system;

/// A ban at work.
pub struct Refusal {
    pub grounds: Grounds,
    pub kind: Kind,
}

#[derive(PartialEq)]
pub enum Kind {
    Request,
    /// The answer would have logged this user in.
    Login(User),
    /// The visitor is innocent, and the journal is hidden.
    Hidden,
}

/// The error page. An outage has no `refusal`, and unless the operator has chosen `notice` or
/// `logout`, nothing that a visitor can see depends on it.
pub fn answer(
    state: &State,
    arrival: Option<&Arrival>,
    refusal: Option<&Refusal>,
    request: &HeaderMap,
) -> Answer {
    let mut answer = Answer::from(state.config.error_page.clone());
    let Some(Arrival { site, visit, forwarding, .. }) =
        arrival.filter(|arrival| !arrival.site.dry_run)
    else {
        return answer;
    };
    let (https, now) = (forwarding.client().https, Timestamp::now());
    // A look-up may have rotated the login, and whoever may still use the site must get the new one.
    let stays = |refusal: &Refusal| {
        refusal.kind == Kind::Hidden
            || refusal.grounds.posting_only
            || refusal.grounds.scope.as_ref().is_some_and(|scope| scope.journal().is_some())
    };
    if let Some(asked) = arrival.and_then(Arrival::asked).filter(|_| refusal.is_none_or(stays)) {
        answer.cookies.clone_from(&asked.set_cookies);
    }
    let (banned, users) = match refusal {
        Some(Refusal { kind: Kind::Hidden, .. }) => {
            return Answer { page: Page::not_found(), ..answer };
        }
        Some(Refusal { kind: Kind::Login(user), .. }) => (Some(user), std::slice::from_ref(user)),
        Some(Refusal { grounds, .. }) => (visit.banned_user(grounds, site), &visit.users[..]),
        None => (None, &[][..]),
    };
    let Some(sessions) = &site.sessions else { return answer };

    if sessions.mark {
        let mut mark = visit.mark.clone();
        banned.inspect(|user| mark.add(&user.name, now));
        let sealed =
            system::random().ok().and_then(|nonce| state.mark_keys.seal(&mark, https, nonce));
        answer.cookies.extend(sealed.and_then(|cookie| cookie.try_into().ok()));
    }
    let off_site = users
        .iter()
        .find_map(|user| Some((user, state.snapshot.site_ban(&user.name, &site.rules, now)?)));
    if let Some((user, cause)) = off_site {
        if sessions.logout && refusal.is_some_and(|refusal| refusal.kind == Kind::Request) {
            answer.cookies.extend(logout(sessions, request, &visit.target, https));
        }
        if let Some(notice) = site.notice.as_ref().filter(|_| user.verified) {
            answer.page =
                Page { status: StatusCode::FORBIDDEN, body: fill(notice, user, &cause.ban).into() };
        }
    }
    answer
}

/// Expires each login cookie, under the domain and under the host alone.
///
/// A request does not say which path a cookie has. Beside `/`, the kind knows its framework's
/// own, and an application below `/` is taken to be at the first segment of the target.
fn logout(sessions: &Sessions, request: &HeaderMap, target: &str, https: bool) -> Vec<HeaderValue> {
    let jar = Jar::of(request);
    let sent = jar
        .iter()
        .filter(|cookie| sessions.is_login(cookie))
        .filter_map(|cookie| str::from_utf8(cookie.name()).ok());
    let names = sent.take(16).chain(sessions.cookies.literal()).chain(sessions.remember.literal());
    let is_plain = |folder: &&str| {
        (1..40).contains(&folder.len())
            && folder.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    let folder =
        target.split('/').nth(1).filter(|_| target.matches('/').count() > 1).filter(is_plain);
    let mut cookies = BTreeSet::new();
    for name in names {
        cookies.insert((name.to_owned(), "/".to_owned()));
        cookies.extend(folder.map(|folder| (name.to_owned(), format!("/{folder}"))));
        if let Evidence::Cookie(reader) = &sessions.evidence {
            cookies.extend(
                reader
                    .kind
                    .companions(name)
                    .into_iter()
                    .map(|(name, path)| (name, path.to_owned())),
            );
        }
    }
    let domains = sessions
        .cookie_domain
        .iter()
        .map(|domain| format!("; Domain={domain}"))
        .chain([String::new()]);
    let expire = |(name, path): &(String, String), domain: &str| {
        let secure = if https || name.starts_with("__") { "; Secure" } else { "" };
        let past = "Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT";
        format!("{name}=; Path={path}{domain}; {past}; HttpOnly{secure}").try_into().ok()
    };
    domains
        .flat_map(|domain| cookies.iter().filter_map(move |cookie| expire(cookie, &domain)))
        .collect()
}

/// Replaces `{reason}`, `{until}` and `{user}`, in single or double braces, with escaped text.
fn fill(notice: &str, user: &User, ban: &Ban) -> String {
    let until =
        ban.until.map_or("further notice".into(), |until| until.strftime("%F %R UTC").to_string());
    let slot = |text: &'_ str, braces: usize| {
        let (key, after) = text.strip_prefix(&"{{"[..braces])?.split_once(&"}}"[..braces])?;
        let value = match key.trim() {
            "reason" => &*ban.reason,
            "until" | "end" => &until,
            "user" => &user.name,
            _ => return None,
        };
        Some((value, text.len() - after.len()))
    };
    let (mut page, mut rest) = (String::new(), notice);
    while let Some(at) = rest.find('{') {
        page.push_str(&rest[..at]);
        let (value, length) =
            slot(&rest[at..], 2).or_else(|| slot(&rest[at..], 1)).unwrap_or(("{", 1));
        let Ok(escaped) = escape(value, Html);
        page.push_str(&escaped.to_string());
        rest = &rest[at + length..];
    }
    page + rest
}
