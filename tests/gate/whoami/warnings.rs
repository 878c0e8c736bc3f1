//! A running gate says so when it never finds a user.

use super::*;

const WARNING: &str = "no user has been found";
const METRIC: &str = r#"unidentified_requests_total{site="diary"}"#;

fn application() -> Upstream {
    Upstream::with(|received| match received.target.as_str() {
        "/in" => Some(raw_response(302, "Set-Cookie: sid=secret-value\r\n", "")),
        "/me" => named(received.cookie("sid").map_or("", |_| "secret-name"), ""),
        "/missing" => Some(raw_response(404, "", "")),
        _ => None,
    })
}

fn after_a_login_and_three_pages(upstream: &Upstream, session: &str, login: &str) -> Gate {
    let (gate, mut browser) = (diary(upstream, ADMIN, session).start(), Browser::default());
    browser.send(gate.post(login));
    ["/a", "/b", "/c"].into_iter().for_each(|page| _ = browser.send(gate.get(page)));
    gate
}

#[test]
fn one_login_and_a_few_pages_bring_a_warning_that_names_the_cause() {
    let upstream = application();
    let header = "[sites.diary.session]\nkind = 'header'\nheader = 'X-User'\nfrom = '127.0.0.1'";
    for (session, login, parts) in [
        (WHOAMI.replace("'sid'", "'sesion'"), "/in", ["check `cookie`", "sesion", "`sid`"]),
        (WHOAMI.replace("'name'", "'user'"), "/in", ["check `field`", "/user", "`/name`"]),
        (WHOAMI.replace("/me", "/missing"), "/in", ["check `path`", "/missing", "404"]),
        (JWT.replace("'token'", "'jwt'"), "/login?ann", ["check `cookie`", "jwt", "`token`"]),
        (format!("{JWT}field = 'user'"), "/login?ann", ["check `field`", "/user", "`/sub`"]),
        (JWT.replace("test-", "other-"), "/login?ann", ["check `secret`", "read", "`token`"]),
        (header.into(), "/in", ["check `header`", "`from`", "x-user"]),
    ] {
        let gate = after_a_login_and_three_pages(&upstream, &session, login);
        let warning = gate.says(WARNING);
        parts.into_iter().for_each(|part| assert_has(&warning, part));
        assert_eq!(gate.metric(METRIC), Some(1.0));
        assert_eq!(gate.said("secret-") + gate.said(&token("ann")), 0);
    }
}

#[test]
fn a_field_that_is_only_empty_is_not_blamed_and_a_name_that_is_an_id_is_not_shown() {
    let id = "a1B2".repeat(10);
    let set = format!("Set-Cookie: sid=1\r\nSet-Cookie: {id}=1\r\n");
    let upstream = Upstream::with(move |_| named("", &set));
    let warning = after_a_login_and_three_pages(&upstream, WHOAMI, "/in").says(WARNING);
    assert_has(&warning, "/name has always been empty");
    assert!(!warning.contains(&id), "{warning}");
}

#[test]
fn cookies_alone_bring_one_warning_with_their_names_bounded_and_as_text() {
    let upstream = application();
    let gate = diary(&upstream, ADMIN, WHOAMI).start();
    for count in 0..50 {
        let cookies = format!("secret-nameless; a\u{202e}b=1; n{count}{}=secret-", "x".repeat(900));
        gate.get("/").cookie(&cookies).send();
    }
    let warning = gate.says(WARNING);
    assert_has(&warning, r"`a\u{202e}b`");
    assert!(warning.len() < 2000 && !warning.contains("secret-"), "{warning}");
    assert_eq!((gate.metric(METRIC), gate.said(WARNING)), (Some(41.0), 1));
}

#[test]
fn visitors_without_cookies_bring_none_and_nor_does_anyone_once_a_user_is_found() {
    let upstream = application();
    let gate = diary(&upstream, ADMIN, WHOAMI).with("diary.toml", "users = 'secret-name'").start();
    (0..30).for_each(|_| _ = gate.post("/").send());
    assert_eq!(gate.get("/").cookie("sid=1").status(), 503);
    (0..30).for_each(|_| _ = gate.get("/").cookie("theme=dark").send());
    assert_eq!((gate.metric(METRIC), gate.said(WARNING)), (Some(0.0), 0));

    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("'sid'", "'sesion'"));
    (0..10).for_each(|_| _ = gate.get("/").cookie("sid=1").send());
    gate.says(WARNING);
}
