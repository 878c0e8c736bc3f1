//! What a look-up carries of the visitor's request.

use super::*;

const TROLL: &str = "Basic dHJvbGw6eA==";
const ALICE: &str = "Basic YWxpY2U6eA==";

#[test]
fn behind_http_basic_a_look_up_is_repeated_with_the_visitors_credentials() {
    let upstream = Upstream::with(|received| match received.header("authorization") {
        Some(ALICE) => named(received.cookie("sid")?, ""),
        _ => Some(raw_response(401, "WWW-Authenticate: Basic\r\n", "")),
    });
    let gate = start(&upstream, "");
    assert_eq!(gate.get("/").cookie("sid=troll").status(), 401);
    upstream.received();
    assert_eq!(gate.get("/").cookie("sid=troll").header("Authorization", ALICE).status(), 503);
    let received = upstream.received();
    let sent: Vec<_> = received.iter().map(|received| received.header("authorization")).collect();
    assert_eq!(sent, [None, Some(ALICE)]);
}

#[test]
fn a_name_that_came_from_credentials_holds_for_those_credentials_only() {
    let upstream = Upstream::with(|received| match received.header("authorization") {
        Some(ALICE) => named("alice", ""),
        Some(TROLL) => named("troll", ""),
        _ => Some(raw_response(401, "", "")),
    });
    let gate = start(&upstream, "");
    for cookie in ["sid=1", "theme=dark"] {
        let status = |basic| gate.get("/").cookie(cookie).header("Authorization", basic).status();
        assert_eq!([ALICE, TROLL, ALICE].map(status), [200, 503, 200], "{cookie}");
    }
}

/// As DokuWiki does, it accepts a session only with the headers that it began with. Otherwise it
/// falls back on the remember-me cookie.
fn tied_to_headers() -> Upstream {
    Upstream::with(|received| {
        let last = |name: &str| {
            let is_it = |sent: &str| sent.replace('_', "-").eq_ignore_ascii_case(name);
            received.headers.iter().rfind(|sent| is_it(&sent.0)).map(|sent| sent.1.as_str())
        };
        let is_same = TIED.iter().all(|(name, value)| last(name) == Some(value));
        let user = received.cookie("sid").filter(|_| is_same).or(received.cookie("remember-me"));
        match received.target.as_str() {
            "/me" => named(user.unwrap_or_default(), ""),
            "/login" => Some(raw_response(302, "Set-Cookie: sid=troll\r\n", "")),
            _ => None,
        }
    })
}

const TIED: [(&str, &str); 4] = [
    ("X-Forwarded-For", "192.0.2.7"),
    ("User-Agent", "Browser/1"),
    ("Accept-Language", "de"),
    ("Accept-Encoding", "gzip"),
];

/// With the headers of [`TIED`], but for the one that is `left_out`.
fn tied(request: Request, left_out: &str) -> Request {
    let headers = TIED.iter().filter(|(name, _)| *name != left_out);
    headers.fold(request, |request, (name, value)| request.header(name, value))
}

#[test]
fn a_session_that_is_tied_to_headers_is_named_by_one_look_up_and_refused_at_login() {
    let upstream = tied_to_headers();
    let gate = start(&upstream, "");
    for page in ["/a", "/b", "/c"] {
        assert_eq!(tied(gate.get(page), "").cookie("sid=alice").status(), 200);
    }
    assert_eq!(look_ups(&upstream), 1);
    assert_eq!(tied(gate.post("/login"), "").status(), 503);
}

#[test]
fn other_headers_leave_neither_nobody_nor_somebody_else_cached_for_a_banned_user() {
    let upstream = tied_to_headers();
    let gate = start(&upstream, "");
    for (at, (name, _)) in TIED.into_iter().enumerate() {
        // Each host has results of its own.
        let page = gate.get("/").host(&format!("h{at}.diary.example"));
        for cookie in ["sid=troll", "sid=troll; remember-me=alice"] {
            let status = |left_out| tied(page.clone(), left_out).cookie(cookie).status();
            assert_eq!([name, ""].map(status), [200, 503], "{name} {cookie}");
        }
    }
}

#[test]
fn a_look_up_sees_those_headers_as_the_application_will() {
    let upstream = tied_to_headers();
    let gate = start(&upstream, "");
    let page = |cookie| tied(gate.get("/"), "Accept-Language").cookie(cookie);
    let english = page("sid=troll; remember-me=a").header("Accept-Language", "en");
    assert_eq!(english.clone().header("Accept-Language", "de").status(), 503);
    assert_eq!(english.header("Accept_Language", "de").status(), 503);
    assert_eq!(page("sid=troll").header("Accept_Language", "de").status(), 503);
    let removed = page("sid=alice; remember-me=troll").header("Accept-Language", "de");
    assert_eq!(removed.header("Connection", "accept-language").status(), 503);
}

#[test]
fn a_look_up_is_marked_as_a_scripts_and_carries_no_other_header() {
    let upstream = application();
    let gate = start(&upstream, "");
    let own = ["Accept", "Authorization", "If-None-Match", "Origin", "Range", "X-Requested-With"];
    own.iter().fold(gate.get("/").cookie("sid=troll"), |get, name| get.header(name, "own")).send();
    let look_up = upstream.last();
    assert!(look_up.headers.iter().all(|(_, value)| value != "own"), "{look_up:?}");
    assert_eq!(look_up.header("x-requested-with"), Some("XMLHttpRequest"));
}

#[test]
fn a_compressed_response_is_read_and_an_unreadable_one_is_never_anonymous() {
    let upstream = Upstream::with(|received| {
        let json = format!(r#"{{"name":"{}"}}"#, received.cookie("sid")?);
        let Some(encoding) = received.header("accept-encoding") else { return named("", "") };
        // Brotli's framing of 33 bytes that are stored as they are.
        let body = format!("\0\x02\x10{json:33}\x03");
        Some(raw_response(200, &format!("Content-Encoding: {encoding}\r\n"), &body))
    });
    let gate = start(&upstream, "");
    let status = |(sid, encoding)| {
        gate.get("/").cookie(&format!("sid={sid}")).header("Accept-Encoding", encoding).status()
    };
    let visits = [("alice", "br"), ("troll", "br"), ("bob", "gzip"), ("carol", "compress")];
    assert_eq!(visits.map(status), [200, 503, 503, 503]);
}
