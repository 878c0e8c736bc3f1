//! The pages that a visitor gets in place of the upstream's response.

use std::collections::BTreeSet;

use askama::filters::{Html, escape};
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, SET_COOKIE};
use http::{HeaderValue, StatusCode};
use jiff::Timestamp;
use pingora::http::ResponseHeader;

use super::judge::{Denial, DenialKind};
use crate::config::HtmlPage;
use crate::core::ban::Ban;
use crate::core::visitor::User;
use crate::downstream::{ClientError, Downstream};
use crate::gate::context::RequestContext;
use crate::gate::live::State;
use crate::session::jar::Jar;
use crate::session::{IdentitySource, Sessions};
use crate::system;

/// The error page, for a ban and for an outage. An outage has no `denial`.
pub fn send(
    downstream: &mut dyn Downstream,
    state: &State,
    context: &RequestContext,
    denial: Option<&Denial>,
    now: Timestamp,
) {
    let (page, cookies) = choose(state, context, denial, now);
    write(downstream, page, cookies);
}

/// For a client that is at fault itself. One that has gone needs no page.
pub fn reject(downstream: &mut dyn Downstream, error: ClientError) {
    if let ClientError::BadRequest(status) = error {
        let (heading, advice) =
            ("The request could not be understood", "Please go back and try again.");
        write(downstream, HtmlPage::built_in(status, heading, advice), Vec::new());
    }
}

/// Has the connection close after it. If another response has begun, that one is left cut short.
pub fn write(downstream: &mut dyn Downstream, page: HtmlPage, cookies: Vec<HeaderValue>) {
    let build = || {
        let mut header = ResponseHeader::build(page.status, Some(6))?;
        header.insert_header(CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"))?;
        header.insert_header(CONTENT_LENGTH, page.body.len())?;
        header.insert_header(CACHE_CONTROL, HeaderValue::from_static("no-store"))?;
        for cookie in cookies {
            header.append_header(SET_COOKIE, cookie)?;
        }
        Ok::<_, pingora::BError>(header)
    };
    if let (None, Ok(header)) = (downstream.status(), build()) {
        downstream.close_after_response();
        let _ = downstream.respond(header, &page.body);
    }
}

/// Unless the operator has chosen `notice` or `logout`, nothing that a visitor can see depends on
/// whether there is a `denial`. So a login that a look-up rotated waits for a later response: in a
/// real outage there would be none.
fn choose(
    state: &State,
    context: &RequestContext,
    denial: Option<&Denial>,
    now: Timestamp,
) -> (HtmlPage, Vec<HeaderValue>) {
    let (mut page, mut cookies) = (state.config.error_page.clone(), Vec::new());
    let Some(site) = context.site.filter(|site| !site.dry_run) else { return (page, cookies) };
    let (identity, https) = (&context.identity, context.client.https);
    let (banned, users) = match denial {
        Some(Denial { kind: DenialKind::Hidden, .. }) => return (HtmlPage::not_found(), cookies),
        Some(Denial { kind: DenialKind::Login(user), .. }) => {
            (Some(user), std::slice::from_ref(user))
        }
        Some(Denial { details, .. }) => (context.banned_user(details), &identity.users[..]),
        None => (None, &[][..]),
    };
    let Some(sessions) = &site.sessions else { return (page, cookies) };

    if let Some(cookie) = &sessions.mark {
        let mut mark = identity.mark.clone();
        banned.inspect(|user| mark.add(&user.name, now));
        let sealed = system::random()
            .ok()
            .and_then(|nonce| state.mark_keys.seal(&mark, cookie, https, nonce));
        cookies.extend(sealed.and_then(|cookie| cookie.try_into().ok()));
    }
    let off_site = users
        .iter()
        .find_map(|user| Some((user, state.snapshot.site_ban(&user.name, &site.rules, now)?)));
    if let Some((user, ban_match)) = off_site {
        if sessions.logout && denial.is_some_and(|denial| denial.kind == DenialKind::Request) {
            cookies.extend(logout(sessions, context));
        }
        if let Some(notice) = site.notice.as_ref().filter(|_| user.verified) {
            page = HtmlPage {
                status: StatusCode::FORBIDDEN,
                body: fill(notice, user, &ban_match.ban).into(),
            };
        }
    }
    (page, cookies)
}

/// Expires each login cookie, under the domain and under the host alone.
///
/// A request does not say which path a cookie has. Beside `/`, the kind knows its framework's
/// own, and an application below `/` is taken to be at the first segment of the target.
fn logout(sessions: &Sessions, context: &RequestContext) -> Vec<HeaderValue> {
    let (jar, target, https) =
        (Jar::of_lines(&context.cookies), &context.target, context.client.https);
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
        if let IdentitySource::Cookie(reader) = &sessions.source {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::testing::{NOW, PLAIN_SESSION, TestGate, request};
    use crate::proxy::judge::judge;

    #[tokio::test]
    async fn a_ban_and_an_outage_look_alike_but_only_the_ban_marks_the_browser() {
        let test = TestGate::new(PLAIN_SESSION);
        test.ban("diary", "troll");
        let (context, state) =
            (test.context(&request("GET /\nCookie: user=troll")).await, test.gate.live.load());
        let denial = judge(&state, &context, context.site.unwrap(), NOW);
        let [ban, outage] = [denial.as_deref(), None].map(|denial| {
            let (page, cookies) = choose(&state, &context, denial, NOW);
            let mark = state.mark_keys.take(
                &mut Jar::set_by(&cookies, NOW),
                &Default::default(),
                false,
                NOW,
            );
            (
                (page.status, page.body, cookies.iter().map(HeaderValue::len).collect::<Vec<_>>()),
                mark.names,
            )
        });
        assert_eq!(ban.0, outage.0);
        assert_eq!((ban.1, outage.1), (vec!["troll".to_owned()], vec![]));
    }
}
