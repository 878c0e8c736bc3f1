//! What `explain`, `check` and the console say of it.

use super::*;

#[test]
fn explain_takes_a_body_and_says_how_each_journal_was_found() {
    let upstream = blog();
    let gate = start(&upstream, &format!("bodies = true\n{POSTS}"));
    let explain = |flags: &str, form: &str| {
        gate.run_with(&format!("explain http://dan.diary.example/comments {flags} --form"), &[form])
    };
    for form in [
        "journal=carol&post=01",
        r#"{"journal": "carol", "post": 1}"#,
        &multipart(&[("journal", "carol"), ("post", "1")]),
    ] {
        let explained = explain("--user troll --json", form).json();
        assert_eq!(
            (&explained["verdict"], &explained["scope"]),
            (&json!("block"), &json!("diary/alice"))
        );
        assert_eq!(explained["journals"], json!(["alice", "carol", "dan"]));
        let found = json!([
            { "journal": "alice", "by": "lookup", "id": "1" },
            { "journal": "carol", "by": "body", "field": "journal" },
            { "journal": "dan", "by": "host" },
        ]);
        assert_eq!(explained["found"], found);
    }
    let text = explain("--user carol", "post=1").ok().out;
    assert!(text.starts_with("pass"), "{text}");
    assert_has(&text, "alice, by a look-up of `1`");
    assert_has(
        &explain("--user troll", "post=broken").out,
        "block: the visitor is banned from diary/alice",
    );
    assert_has(
        &explain("--user carol", "post=broken").out,
        "note     a visitor who is banned from any",
    );
}

#[test]
fn explain_tells_an_owner_nothing_of_another_journals_posts_or_bans() {
    let upstream = blog();
    let gate = start(&upstream, POSTS);
    let token = gate.run("token create bob").ok().out;
    let explain = |form: &str| {
        let target =
            format!("/v1/explain?url=http://diary.example/comments&user=troll&form={form}");
        let request =
            Request::new(gate.address_after("admin listener is on http://"), "GET", &target);
        request.header("Authorization", &format!("Bearer {}", token.trim())).send().body
    };
    assert_has(&explain("post%3D2"), r#""journals":["bob"]"#);
    for form in ["post%3D1", "post%3Dbroken"] {
        let body = explain(form);
        assert!(body.contains(r#""verdict":"pass""#) && !body.contains("alice"), "{body}");
        assert!(!body.contains("/api/posts"), "{body}");
    }
}

#[test]
fn explain_says_why_it_found_no_journal() {
    let upstream = blog();
    let gate = start(&upstream, &POSTS.replace("/author/name", "/writer"));
    for (form, note) in [
        ("post=99", "the look-up of /api/posts/99 found no journal: it returned 404"),
        ("post=private", "it returned 403; if only members may see that page"),
        ("post=1", "it returned nothing under `field`"),
        ("postId=1", "no pattern reads any field of this body"),
    ] {
        assert_has(
            &gate.run(&format!("explain diary.example/comments --user troll --form {form}")).out,
            note,
        );
    }
    assert_has(&gate.run("explain diary.example --user troll").out, "troll (as given");
    assert_has(&gate.run("check").ok().out, "check --cookie");
}

#[test]
fn a_ban_on_a_name_that_no_user_can_have_is_warned_of() {
    let upstream = Upstream::start();
    let site = format!("name_alphabet = 'a-z0-9_'\n{JWT}accounts = true");
    let folder = with_journals(&diary(&upstream, "", &site), "");
    let said = |name| {
        let ran = folder.run(&format!("ban --scope diary/bob --user {name}")).ok();
        ran.out + &ran.err
    };
    assert_has(&said("User_talk:Carol"), "ban `Carol`");
    assert_has(&said("carol@mail.example"), "probably blocks nobody");
    assert!(!said("Carol").contains("nobody"));
    folder.save("journals/alice.toml", "users = ['User_talk:Dan']");
    assert_has(&folder.run("check").ok().out, "ban `Dan`");
}

#[test]
fn explain_hides_no_journal_that_the_gate_would_serve() {
    let upstream = blog();
    let gate = start(&upstream, &format!("hide_banned = true\n{POSTS}"));
    gate.edit("diary.toml", "users = ['bob']");
    for (target, status, verdict) in [("/posts/2", 200, "pass"), ("/~bob", 404, "block")] {
        assert_eq!(gate.get(target).status(), status);
        assert_eq!(
            gate.run(&format!("explain diary.example{target} --json")).json()["verdict"],
            verdict
        );
    }
}

#[test]
fn explain_names_the_user_of_an_ended_session_apart() {
    let upstream = Upstream::start();
    let key = jsonwebtoken::EncodingKey::from_secret(b"test-secret");
    let claims = json!({ "sub": "troll", "exp": 1_000_000_000 });
    let token = jsonwebtoken::encode(&Default::default(), &claims, &key).unwrap();
    let folder = with_journals(&diary(&upstream, "", JWT), "");
    let explained = folder
        .run(&format!("explain http://diary.example/~alice --json --cookie token={token}"))
        .json();
    let [verdict, user, ended] = ["verdict", "user", "ended_user"].map(|key| &explained[key]);
    assert_eq!((verdict, user, ended), (&json!("block"), &json!(null), &json!("troll")));
}

#[test]
fn check_says_what_is_wrong_with_a_look_up() {
    let upstream = Upstream::down();
    for (right, wrong, message) in [
        ("'/posts/{id}'", "'/posts/{journal}'", "write {id} once"),
        ("/api/posts/{id}", "/api/posts", "`path` has no place for the id"),
        ("field =", "feild =", "did you mean `field`?"),
        ("field =", "value = 'User:*{journal}'\nfield =", "a * cannot touch it"),
        ("field =", "headers = { 'X Token' = 'a' }\nfield =", "cannot send this"),
        ("[[sites", "opaque = 'xmlrpc.php'\n[[sites", "write a path (/xmlrpc.php)"),
        ("[[sites", "header = 'Content-Type'\n[[sites", "application's own"),
    ] {
        with_journals(&diary(&upstream, "", ""), &POSTS.replacen(right, wrong, 1))
            .run("check")
            .refused(message);
    }
}

#[test]
fn the_console_confirms_a_ban_without_promising_more_than_holds() {
    let upstream = Upstream::start();
    let console = format!("{JWT}accounts = true\nconsole = '/c'\nconsole_host = '*'");
    for (site, field, headline) in [
        ("", "sub", "<strong>troll is banned. See below for what that covers."),
        ("dry_run = true\n", "sub", "1 ban added, but see below."),
        ("", "user_id", "1 ban added, but see below."),
    ] {
        let gate = with_journals(
            &diary(&upstream, "", &format!("{site}{console}\nfield = '{field}'")),
            "",
        )
        .start();
        let key = jsonwebtoken::EncodingKey::from_secret(b"test-secret");
        let token =
            jsonwebtoken::encode(&Default::default(), &json!({ field: "7" }), &key).unwrap();
        let cookie = format!("token={token}");
        let page = gate.get("/c").cookie(&cookie).send().body;
        let csrf = page.split("name=\"csrf\" value=\"").nth(1).unwrap().split('"').next().unwrap();
        let form = post(
            &gate,
            "/c",
            FORM,
            format!("action=ban&who=User_talk:troll&length=forever&csrf={csrf}"),
        );
        assert_has(
            &form.cookie(&cookie).header("Origin", "http://diary.example").send().body,
            headline,
        );
    }
}

#[test]
fn the_console_says_what_her_ban_covers_on_this_site_and_what_it_does_not() {
    let upstream = Upstream::start();
    let console = format!("{JWT}accounts = true\nconsole = '/_blocklist'\nconsole_host = '*'");
    for (site, keys, promise) in [
        ("", "", "has your name; it does not stop a comment that is sent to a web address without"),
        ("", "bodies = true", "and on forms that name your journal; it does not stop"),
        ("", POSTS, "on comments and pages that the site can trace to your posts"),
        ("", "coverage = 'Only <b>your</b> posts.'", "Only &#60;b&#62;your"),
        ("dry_run = true\n", "coverage = 'Everything.'", "stops nobody yet"),
    ] {
        let gate = with_journals(&diary(&upstream, "", &format!("{site}{console}")), keys).start();
        assert_has(&gate.get("/_blocklist").user("alice").send().body, promise);
    }
}
