//! Which requests are noted as posts.

use super::*;

/// Sends each request, and shows that none of them is among alice's posts.
#[track_caller]
fn assert_not_noted(site: &Site, requests: impl IntoIterator<Item = Request>) {
    let before = site.posters("alice");
    for (number, request) in requests.into_iter().enumerate() {
        request.user(&format!("request{number}")).send();
    }
    site.settle();
    assert_eq!(site.posters("alice"), before);
}

#[test]
fn a_post_is_noted_however_it_names_her_journal() {
    let site = Site::start();
    let typed = |kind, body: &str| {
        site.request("POST", "/comments").header("Content-Type", kind).body(body)
    };
    let multipart =
        "--X\r\nContent-Disposition: form-data; name=\"journal\"\r\n\r\nalice\r\n--X--\r\n";
    for request in [
        site.post("/~Alice/comments"),
        site.post("/comments").host("alice.diary.example"),
        site.post("/comments?journal=alice"),
        site.form("/comments", "text=hi&journal=alice"),
        site.form("/comments", &format!("text={}&journal=alice", "x".repeat(2 << 20))),
        typed("application/json", r#"{"journal": "alice"}"#),
        typed("multipart/form-data; boundary=X", multipart),
        site.post("/posts/1/comments"),
        site.post("/comments?post=001"),
        site.form("/comments", "post=1"),
        site.post("/comments").header("Want-Journal", "alice"),
    ] {
        assert_eq!(site.publish("alice", request.clone().user("carol"))["user"], "carol");
        assert!(site.publish("alice", request.ip(HIS))["visitor"].is_string());
    }
    site.settle();
    assert_eq!((site.posts("alice").len(), site.posts("bob").len()), (22, 0));
}

#[test]
fn a_body_in_chunks_is_read_in_passing_and_arrives_unchanged() {
    let site = Site::start();
    let request = site.request("POST", "/comments").header("Transfer-Encoding", "chunked");
    let mut client = request.header("Content-Type", FORM).user("carol").open();
    for piece in ["text=hi&jour", "nal=al", "ice", ""] {
        client.write(format!("{:x}\r\n{piece}\r\n", piece.len()).as_bytes());
    }
    assert_eq!(client.read_response().unwrap().status, 200);
    assert_eq!(site.upstream.last().body, b"text=hi&journal=alice");
    wait_until("the note", || site.posters("alice") == ["carol"]);
}

#[test]
fn a_post_is_noted_once_in_each_journal_that_it_names() {
    let site = Site::start();
    let request = site.form("/~alice/comments?journal=ALICE", "journal=bob&post=1&post=2");
    request.header("Want-Journal", "alice").user("carol").send();
    site.settle();
    assert_eq!([site.posters("alice"), site.posters("bob")], [["carol"]; 2]);
}

#[test]
fn a_post_says_by_which_id_or_title_its_journal_was_found() {
    let site = Site::start();
    for (request, item) in [
        (site.form("/comments", "post=1"), json!("1")),
        (site.form("/api.php", "action=edit&title=User_talk:Alice"), json!("User_talk:Alice")),
        (site.comment(HIS), json!(null)),
    ] {
        assert_eq!(site.publish("alice", request)["item"], item);
    }
}

#[test]
fn a_poster_who_is_banned_from_another_journal_is_noted_like_anyone() {
    let site = Site::start();
    site.ban("troll", "diary/bob");
    for body in ["journal=alice", "post=1"] {
        site.publish("alice", site.form("/comments", body).user("troll"));
    }
    site.settle();
    assert_eq!(site.posters("alice"), ["troll"; 2]);
}

#[test]
fn no_spelling_of_the_path_hides_a_post() {
    let site = Site::start();
    for target in [
        "/~alice/comments/",
        "/~alice/comments.json",
        "/~alice/COMMENTS",
        "/~alice/%63omments",
        "//~alice//comments",
        "/~alice/comments/.",
        "/~alice/comments/x/..",
        "/~alice/comments;x=1",
        "/~alice/2026/tomatoes/comments",
        "http://diary.example/~alice/comments",
        "/api.php/more?action=edit&journal=alice",
        "/api.php?action=view&action=%65dit&journal=alice",
    ] {
        site.publish("alice", site.post(target));
    }
    let others = ["/~alice", "/~alice/comments/preview", "/~alice/comments2", "/~alice2/comments"];
    assert_not_noted(&site, others.map(|target| site.post(target)));
}

#[test]
fn a_condition_is_met_by_the_query_or_the_body() {
    let site = Site::start();
    site.publish("alice", site.form("/api.php?action=edit", "title=User_talk:Alice"));
    site.publish("alice", site.form("/api.php?title=User_talk:Alice", "text=hi&action=edit"));
    let others = ["action=watch", "action=editor", "text=action%3Dedit", ""];
    assert_not_noted(&site, others.map(|body| site.form("/api.php?title=User_talk:Alice", body)));
}

#[test]
fn only_a_request_that_writes_and_succeeds_is_a_post() {
    let site = Site::start();
    let by = |method| site.request(method, "/~alice/comments").body("");
    let answered = |status| site.comment(HIS).header("Want-Status", status);
    let overridden = by("GET").header("X-HTTP-Method-Override", "POST");
    for request in [by("PUT"), by("PATCH"), by("DELETE"), overridden] {
        site.publish("alice", request);
    }
    ["201", "204", "303"]
        .into_iter()
        .for_each(|status| _ = site.publish("alice", answered(status)));
    assert_not_noted(&site, ["GET", "HEAD", "OPTIONS"].map(by));
    assert_not_noted(&site, ["400", "403", "422", "500"].map(answered));
    site.ban("request0", "diary/alice");
    assert_not_noted(&site, [site.post("/~alice/comments")]);
}

#[test]
fn a_pattern_with_a_status_tells_a_save_from_a_preview() {
    let site = Site::start();
    let submit = site.post("/index.php?title=User_talk:Alice&action=submit");
    assert_not_noted(&site, [submit.clone()]);
    site.publish("alice", submit.header("Want-Status", "302"));
}

#[test]
fn a_post_whose_journal_cannot_be_found_passes_and_is_not_noted() {
    let site = Site::start();
    let requests = [
        site.post("/comments"),
        site.post("/posts/broken/comments"),
        site.post("/posts/404/comments"),
    ];
    assert_eq!(requests.each_ref().map(Request::status), [200; 3]);
    assert_not_noted(&site, requests);
}

#[test]
fn hanging_up_before_the_response_hides_no_post() {
    let upstream = Upstream::with(|received| {
        received.header("want-silence").map(|_| String::new()).or_else(|| blog(received))
    });
    let site = Site::new(upstream, None, &[]);
    let unfinished = site.request("POST", "/~alice/comments").header("Content-Length", "100");
    unfinished.user("unfinished").open().write(b"text=");
    for (user, target, body) in [
        ("path", "/~alice/comments", "text=hi"),
        ("body", "/comments", "journal=alice"),
        ("lookup", "/comments", "post=1"),
    ] {
        let client = site.form(target, body).header("Want-Silence", "yes").user(user).open();
        wait_until("the upstream to have it", || {
            site.upstream.received().iter().any(|received| received.body == body.as_bytes())
        });
        drop(client);
        wait_until(user, || site.posters("alice").contains(&user.into()));
    }
    site.settle();
    assert_eq!(site.posters("alice"), ["path", "body", "lookup"]);
}

#[test]
fn a_path_of_any_length_or_bytes_is_noted_and_kept_short() {
    let site = Site::start();
    for middle in ["é".repeat(10_000), "%00%ff%0a'%22%3Cb%3E".into()] {
        let post = site.publish("alice", site.post(&format!("/~alice/{middle}/comments")));
        assert!(post["path"].as_str().unwrap().len() <= 2048);
    }
}

#[test]
fn a_header_or_a_character_set_that_the_upstream_ignores_hides_no_post() {
    let site = Site::start();
    let typed = |kind: &str| site.request("POST", "/comments").header("Content-Type", kind);
    for request in [
        site.comment(HIS).header("Upgrade", "websocket").header("Connection", "Upgrade"),
        site.form("/comments", "journal=alice").header("Upgrade", "websocket"),
        typed(&format!("{FORM}; charset=utf-16")).body("journal=alice"),
        typed(&format!("{FORM}; charset=utf-16")).body("post=1"),
    ] {
        site.publish("alice", request);
    }
}

#[test]
fn the_upstream_can_say_by_a_header_that_it_has_published_something() {
    let upstream = Upstream::with(|received| match received.target.as_str() {
        "/save" | "/comments?save" => Some(raw_response(200, "X-Published: alice, bob\r\n", "")),
        _ => blog(received),
    });
    let site = Site::new(upstream, None, &[("posts = [", "posts = [{ header = 'X-Published' }, ")]);
    assert_not_noted(&site, [site.post("/~alice/preview")]);
    site.publish("alice", site.post("/save").user("carol"));
    assert_eq!(site.posters("bob"), ["carol"]);
    assert_eq!(site.publish("alice", site.form("/comments?save", "post=9&post=8"))["item"], "9");
    for request in [site.get("/save"), site.post("/save")] {
        assert_eq!(request.send().header("x-published"), None);
    }
    site.change(&[("recent_posts =", "# recent_posts =")]);
    assert_eq!(site.post("/save").send().header("x-published"), None);
}
