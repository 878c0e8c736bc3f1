//! Look-ups by id.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::*;

#[test]
fn a_comment_at_a_url_that_names_no_journal_is_stopped_by_a_look_up() {
    let upstream = blog();
    let gate = start(&upstream, POSTS);
    let requests = |id: &str| {
        [
            gate.get(&format!("/posts/{id}")),
            gate.post(&format!("/posts/{id}.json/comments")),
            gate.post(&format!("/comments?post={id}")),
            post(&gate, "/comments", FORM, format!("post=2&post={id}&post=2")),
            post(&gate, "/comments", FORM, format!("comment%5Bpost_id%5D={id}")),
            post(&gate, "/comments", JSON, format!(r#"{{"comment": {{"post_id": {id}}}}}"#)),
            post(&gate, "/comments", MULTIPART, multipart(&[("post[]", id)])),
        ]
    };
    for (id, status) in [("1", 503), ("3", 503), ("2", 200), ("99", 200)] {
        for (number, request) in requests(id).into_iter().enumerate() {
            assert_eq!(request.user("troll").status(), status, "{id} {number}");
            let reached = targets(&upstream).iter().any(|target| !target.starts_with("/api/"));
            assert_eq!(reached, status == 200, "{id} {number}");
        }
    }
    assert_eq!(post(&gate, "/elsewhere", FORM, "post=1").user("troll").status(), 200);
}

#[test]
fn every_reading_of_a_number_is_looked_up() {
    let upstream = blog();
    let gate = start(&upstream, POSTS);
    for id in ["001", "%2B1", "-1", "%201", "1abc", "1-my-post", "1.0", "0.1e1", "0x1", "%EF%BC%91"]
    {
        assert_eq!(gate.get(&format!("/posts/{id}")).user("troll").status(), 503, "{id}");
        let comment = post(&gate, "/comments", FORM, format!("post={id}"));
        assert_eq!(comment.user("troll").status(), 503, "{id}");
    }
    assert_eq!(post(&gate, "/comments", JSON, r#"{"post": true}"#).user("troll").status(), 503);
    for id in ["002", "21", "a1"] {
        assert_eq!(gate.get(&format!("/posts/{id}")).user("troll").status(), 200, "{id}");
    }
}

#[test]
fn a_visitor_who_is_banned_from_no_journal_causes_no_look_up() {
    let upstream = blog();
    let gate = start(&upstream, POSTS);
    let bans =
        "[[ban]]\nuser = 'muted'\nposting_only = true\n[[ban]]\nuser = 'once'\nuntil = 2020-01-01";
    gate.edit("journals/bob.toml", bans);
    for user in ["carol", "muted", "once"] {
        assert_eq!(gate.get("/posts/2").user(user).status(), 200);
        assert_eq!(targets(&upstream), ["/posts/2"]);
    }
    assert_eq!(gate.post("/posts/2").user("muted").status(), 503);
}

#[test]
fn a_look_up_carries_its_token_and_an_escaped_id_and_nothing_of_the_visitors() {
    let upstream = blog();
    let gate = start(&upstream, &format!("{POSTS}headers = {{ X-Token = 'secret' }}"));
    let request = gate.get("/comments?post=a%2Fb%3Fc%23%0D%0A%FF+%C3%A9").host("bob.diary.example");
    request
        .user("troll")
        .ip("203.0.113.7")
        .header("Authorization", "Basic eA==")
        .header("User-Agent", "Mine")
        .send();
    let lookup = upstream.received().remove(0);
    assert_eq!(lookup.target, "/api/posts/a%2Fb%3Fc%23%0D%0A%FF%20%C3%A9");
    let mut headers: Vec<_> = lookup
        .headers
        .iter()
        .map(|(name, value)| format!("{}: {value}", name.to_lowercase()))
        .collect();
    headers.sort();
    let expected = [
        "accept: application/json",
        "host: diary.example",
        "user-agent: quietgate",
        "x-forwarded-proto: http",
        "x-token: secret",
    ];
    assert_eq!(headers, expected);

    assert_eq!(gate.get("/comments?post=../../admin").user("troll").status(), 503);
    assert!(upstream.received().is_empty());
}

#[test]
fn a_look_up_that_fails_stops_the_visitor_and_one_that_finds_nobody_does_not() {
    let upstream = blog();
    let gate = start(&upstream, POSTS);
    for (id, status) in
        [("broken", 503), ("moved", 503), ("page", 503), ("private", 200), ("anonymous", 200)]
    {
        assert_eq!(gate.get(&format!("/posts/{id}")).user("troll").status(), status, "{id}");
    }
    gate.says("the look-up of /api/posts/{id} returned 500");
    let ids =
        |count| (100..100 + count).map(|id| format!("post={id}&post={id}&")).collect::<String>();
    assert_eq!(post(&gate, "/comments", FORM, ids(16)).user("troll").status(), 200);
    upstream.received();
    assert_eq!(post(&gate, "/comments", FORM, ids(500)).user("troll").status(), 503);
    assert!(targets(&upstream).len() <= 16);
}

#[test]
fn a_look_up_that_gets_no_response_stops_the_visitor() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "[limits]\nlookup_timeout = '100ms'", JWT);
    let gate = with_journals(&folder, POSTS).start();
    assert_eq!(gate.get("/posts/hang").user("troll").status(), 503);
    gate.says("`lookup_timeout`");
}

#[test]
fn a_result_is_cached_but_a_post_that_did_not_exist_yet_is_asked_for_again() {
    let exists = Arc::new(AtomicBool::new(false));
    let seen = exists.clone();
    let upstream = Upstream::with(move |received| {
        let found = || raw_response(200, "", r#"{"author": {"name": "alice"}}"#);
        let response = if seen.load(Relaxed) { found() } else { raw_response(404, "", "") };
        received.target.starts_with("/api/").then_some(response)
    });
    let gate = start(&upstream, POSTS);
    assert_eq!(gate.get("/posts/7").user("troll").status(), 200);
    exists.store(true, Relaxed);
    upstream.received();
    for _ in 0..3 {
        assert_eq!(gate.post("/posts/7").user("troll").status(), 503);
    }
    assert_eq!(targets(&upstream), ["/api/posts/7"]);

    let uncached = start(&upstream, &format!("{POSTS}cache = '0s'"));
    (0..2).for_each(|_| assert_eq!(uncached.get("/posts/7").user("troll").status(), 503));
    assert_eq!(targets(&upstream).len(), 2);
}

#[test]
fn a_look_up_that_never_finds_a_journal_is_reported() {
    let upstream = blog();
    let gate = start(&upstream, &POSTS.replace("/author/name", "/writer"));
    (1..=10).for_each(|id| _ = gate.get(&format!("/posts/{id}")).user("troll").send());
    gate.says("check `path`, `field` and `headers`");
}

#[test]
fn a_wiki_is_asked_what_a_title_means() {
    let upstream = Upstream::with(|received| {
        let pages = |pages| raw_response(200, "", &json!({ "pages": pages }).to_string());
        Some(match received.target.strip_prefix("/api.php?titles=")? {
            "%3ABD%3AAlice" | "Old%2F%2Fname" | "a%7Cb" => pages(
                json!([{ "ns": 0, "title": "A" }, { "ns": 3, "title": "Benutzer Diskussion:Alice/1" }]),
            ),
            "Secret" => raw_response(200, "", r#"{"error": {"code": "readapidenied"}}"#),
            _ => pages(json!([{ "ns": 0, "title": "Alice" }, { "ns": 4, "title": "Hilfe:Alice" }])),
        })
    });
    let lookup = "[[sites.diary.journals.lookup]]
        match = ['?page={id}', '/wiki/{id...}', '?action=move&to={id}']
        separators = ','
        ids = 'text'
        path = '/api.php?titles={id}'
        field = '/pages/*/title'
        where = { ns = [2, 3] }
        value = ['*:{journal}', '*:{journal}/*']
        error = '/error'";
    let gate = start(&upstream, lookup);
    for (target, body, status) in [
        ("/?page=:BD:Alice", "", 503),
        ("/wiki/Old//name", "", 503),
        ("/", "page=Main,a|b", 503),
        ("/?to=:BD:Alice", "action=move", 503),
        ("/?page=Secret", "", 503),
        ("/?to=:BD:Alice", "action=send", 200),
        ("/wiki/Alice", "", 200),
    ] {
        assert_eq!(
            post(&gate, target, FORM, body).user("troll").status(),
            status,
            "{target} {body}"
        );
    }
}

#[test]
fn a_ban_ends_an_open_stream_that_only_a_look_up_ties_to_her() {
    let upstream = blog();
    let gate = start(&upstream, POSTS);
    let open = |target, user| {
        let mut stream = gate.get(target).user(user).open();
        stream.read_through("data: 1\n\n\r\n");
        stream
    };
    // One was searched when it began, and one was banned from nothing then.
    let [mut searched, mut unsearched, other] =
        [("/posts/2/events", "troll"), ("/posts/2/events", "pest"), ("/posts/1/events", "pest")]
            .map(|(target, user)| open(target, user));
    gate.edit("journals/bob.toml", "users = ['troll', 'pest']");
    assert_eq!([searched.rest(), unsearched.rest()], ["", ""]);
    assert_eq!(other.state(), State::Silent);
}

#[test]
fn a_failed_look_up_does_not_hide_a_later_name_from_a_ban_on_a_wide_range() {
    let upstream = blog();
    let gate = start(&upstream, &format!("bodies = true\n{POSTS}"));
    gate.edit("journals/bob.toml", "ips = ['0.0.0.0/0']");
    for (body, status) in [("post=broken&journal=bob", 503), ("post=broken&journal=carol", 200)] {
        assert_eq!(post(&gate, "/comments", FORM, body).ip("198.51.100.7").status(), status);
    }
}

#[test]
fn an_id_is_also_looked_up_as_an_application_would_trim_it() {
    let upstream = Upstream::with(|received| {
        (received.target == "/api/posts/roses")
            .then(|| raw_response(200, "", r#"{"author": {"name": "ursula"}}"#))
            .or_else(|| received.target.starts_with("/api/").then(|| raw_response(404, "", "")))
    });
    let folder = with_journals(&diary(&upstream, "", JWT), POSTS);
    // This pattern could read the name as "rsula".
    folder.save("quietgate.toml", folder.read("quietgate.toml").replace("/~{", "/u{"));
    let gate = folder.with("journals/ursula.toml", "users = ['troll']").start();
    for id in ["roses", "+roses%0A", "roses%00"] {
        assert_eq!(
            post(&gate, "/comments", FORM, format!("post={id}")).user("troll").status(),
            503,
            "{id}"
        );
    }
}

#[test]
fn the_fields_of_a_new_post_are_not_taken_for_ids() {
    let upstream = blog();
    let gate = start(&upstream, &POSTS.replace("'/posts/{id}'", "'/bulk?post[]={id}'"));
    let draft = format!("post[title]=1+day+in+Rome&post[body]={}", "x".repeat(10_000));
    for (target, content_type, body, status) in [
        ("/comments", FORM, &*draft, 200),
        ("/comments", JSON, r#"{"post": {"published": true}}"#, 200),
        ("/comments", JSON, r#"{"post": {"$in": [1]}}"#, 503),
        ("/bulk", FORM, "post[any]=1", 503),
    ] {
        assert_eq!(
            post(&gate, target, content_type, body).user("troll").status(),
            status,
            "{body:.40}"
        );
    }
}
