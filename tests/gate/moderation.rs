//! The rules that do not depend on the database, through the commands and the API.

use serde_json::json;

use crate::support::*;

fn start(upstream: &Upstream, site_keys: &str) -> Gate {
    diary(
        upstream,
        ADMIN,
        &format!("moderators = ['sam', 'fail2ban']\n{site_keys}\n{JWT}accounts = true"),
    )
    .start()
}

#[test]
fn a_ban_that_could_lock_people_out_needs_force() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let api = gate.api("root");
    for range in ["0.0.0.0/0", "198.18.0.0/15", "2001:db8::/31", "127.0.0.1", "127.0.0.2/31"] {
        let response = api.banning(json!({ "ip": range })).peer("127.0.0.3").send();
        assert_eq!(
            (response.status, &response.json()["needs_force"]),
            (422, &json!(true)),
            "{range}"
        );
    }
    gate.run("ban --ip ::/0").refused("--force");
    assert_eq!(api.ban(json!({ "ip": "198.18.0.0/16" })), 201);
    assert_eq!(api.ban(json!({ "ip": "0.0.0.0/0", "force": true })), 201);
    assert_eq!(gate.get("/").status(), 503);
    gate.run("unban --ip 0.0.0.0/0").ok();
    assert_eq!(gate.get("/").status(), 200);
}

#[test]
fn only_mine_leaves_another_moderators_ban_and_an_edit_takes_one_over() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let run = |line: &str| gate.run(&format!("{line} --ip 192.0.2.1 --scope diary"));
    run("ban --as sam").ok();
    run("ban --as fail2ban").refused("already banned");
    run("unban --as fail2ban --only-mine").refused("made by sam");
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 503);
    assert_eq!(run("edit --as fail2ban --posting-only --json").json()["actor"], "fail2ban");
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 200);
    run("unban --as fail2ban --only-mine").ok();
}

#[test]
fn an_unknown_user_is_an_error_where_the_site_can_be_asked() {
    let upstream = Upstream::with(|received| match received.target.as_str() {
        "/u/a%20b%2Fc" => None,
        "/u/unsure" => Some(raw_response(500, "", "")),
        _ => Some(raw_response(404, "", "")),
    });
    let gate = start(&upstream, "user_page = '/u/{user}'");
    let api = gate.api("root");
    assert_eq!(["trol", "a b/c"].map(|user| api.ban(json!({ "user": user }))), [404, 201]);
    assert_eq!(upstream.last().header("host"), Some("diary.example"));
    gate.run("ban --user trol --scope diary/alice").refused("there is no user");
    assert_has(&gate.run("ban --user unsure").ok().out, "could not say");
}

#[test]
fn bad_requests_get_problem_documents() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let api = gate.api("root");
    let bad = [
        (api.banning(json!({})), 422),
        (api.banning(json!({ "user": "a", "ip": "192.0.2.1" })), 422),
        (api.banning(json!({ "ip": "192.0.2.300" })), 422),
        (api.banning(json!({ "user": "a\0" })), 422),
        (api.banning(json!({ "user": "a", "for": "soon" })), 422),
        (api.banning(json!({ "user": "a", "scop": "diary" })), 422),
        (api.banning(json!({ "user": "a", "scope": "dairy" })), 404),
        (api.banning(json!({ "user": "a", "scope": "diary/www" })), 404),
        (api.request("POST", "/v1/bans").body("{"), 422),
        (api.request("POST", "/v1/bans").body(vec![b' '; 3 << 20]), 413),
        (api.request("GET", "/v1/bans?next=x"), 422),
        (api.request("PUT", "/v1/bans"), 405),
        (api.request("GET", "/v2"), 404),
        (gate.admin("/v1/log"), 401),
    ];
    for (request, status) in bad {
        let response = request.send();
        assert_eq!(
            (response.status, response.header("content-type")),
            (status, Some("application/problem+json")),
            "{response:?}"
        );
    }
    assert_eq!(api.get("/v1/log"), json!({ "items": [], "next": null }));
    let description = gate.admin("/v1/openapi.json").send().json();
    let parameters = description["paths"]["/v1/bans"]["get"]["parameters"].as_array().unwrap();
    assert!(
        parameters
            .iter()
            .all(|parameter| parameter["in"] == "query" && parameter["required"] != true)
    );
    assert!(description["paths"]["/v1/bans"]["patch"]["responses"]["403"].is_object());
}

#[test]
fn patch_changes_only_what_it_is_given() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let api = gate.api("root");
    api.ban(json!({ "user": 42, "for": "1d", "reason": "spam" }));
    let patch = |query: &str, body: &str| {
        api.request("PATCH", &format!("/v1/bans{query}")).body(body).send().json()
    };
    let changed = patch("?user=42", r#"{"reason": "worse"}"#);
    assert!(changed["reason"] == "worse" && changed["until"].is_string());
    let changed = patch("", r#"{"user": "42", "for": null}"#);
    assert!(changed["reason"] == "worse" && changed["until"].is_null());
}

#[test]
fn tokens_are_stored_hashed_revoked_at_once_and_slow_to_guess() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let (root, gina) = (gate.api("root"), gate.api("gina"));
    for file in ["state/store.sqlite", "state/store.sqlite-wal"] {
        assert!(
            !String::from_utf8_lossy(&std::fs::read(gate.path(file)).unwrap())
                .contains(&root.token)
        );
    }
    assert_eq!(rows(&gate.run("token list --json").json(), &["name"]), ["root", "gina"]);
    gate.run("token revoke gina").ok();
    let statuses: Vec<_> = (0..12).map(|_| gina.request("GET", "/v1/bans").status()).collect();
    assert_eq!((statuses[0], statuses[11]), (401, 429));
    root.get("/v1/bans");
}

#[test]
fn every_response_holds_only_the_callers_scopes() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    gate.edit("journals/bob.toml", "users = ['troll']");
    for scope in ["global", "diary", "diary/alice"] {
        gate.run(&format!("ban --user troll --scope {scope}")).ok();
    }
    let [root, sam, alice, app] =
        ["root", "sam", "alice", "site --app"].map(|person| gate.api(person));
    let scopes = |api: &Api, target| rows(&api.get(target), &["scope"]).join(" ");
    let of_troll = [&root, &sam, &alice, &app].map(|api| scopes(api, "/v1/users/Troll/bans"));
    assert_eq!(
        of_troll,
        [
            "global diary diary/alice diary/bob",
            "diary diary/alice diary/bob",
            "diary/alice",
            "global diary"
        ]
    );
    assert_eq!(
        [&sam, &alice, &app].map(|api| scopes(api, "/v1/bans")),
        ["diary/alice diary", "diary/alice", "diary global"]
    );
    assert_eq!(scopes(&alice, "/v1/log"), "diary/alice");
    for (api, target) in [
        (&alice, "/v1/log?scope=diary"),
        (&app, "/v1/bans?scope=diary/alice"),
        (&app, "/v1/log"),
        (&app, "/v1/explain?url=diary.example"),
    ] {
        assert_eq!(api.request("GET", target).status(), 403, "{target}");
    }
    let cause = |api: &Api, page| {
        api.get(&format!("/v1/explain?user=troll&url=diary.example/{page}"))["scope"].take()
    };
    assert_eq!(
        [cause(&root, "~alice"), cause(&sam, "~alice"), cause(&alice, "~alice")],
        ["global", "diary", "diary/alice"]
    );
    assert!(cause(&alice, "~bob").is_null());
}

#[test]
fn import_takes_feeds_blocklists_and_names_under_the_same_rules() {
    let upstream = Upstream::down();
    let folder = diary(&upstream, ADMIN, JWT)
        .with("feed", "deny 192.0.2.1;\ndeny 0.0.0.0/1;\n")
        .with(
            "list",
            "users = ['a']\nallow_ips = '192.0.2.9'\n[[ban]]\nip = '2001:db8::1'\nreason = 'Spam'",
        )
        .with("names", "\u{feff}# reserved\r\nroot\r\nMary Jane\r\n")
        .with("page", "<html><body>Not found</body></html>");
    assert_has(&folder.run("import feed").ok().err, "feed:2: a ban on 0.0.0.0/1 covers");
    assert_has(
        &folder.run("import list --scope diary/alice --as alice").ok().err,
        "are not imported",
    );
    assert_has(&folder.run("import names --reason Reserved").ok().err, "names:2: `root` is staff");
    folder.run("import page").refused("HTML");
    folder.run("import names --as alice").refused("no role in global");
    assert_eq!(
        rows(&folder.run("bans --json").json(), &["subject", "scope", "reason"]),
        [
            "192.0.2.1 global ",
            "a diary/alice ",
            "2001:db8::/64 diary/alice Spam",
            "Mary Jane global Reserved"
        ]
    );
}

#[test]
fn an_export_that_was_saved_again_is_read_whole_or_refused() {
    let upstream = Upstream::down();
    let folder = diary(&upstream, "", JWT);
    folder.run("ban --ip 2001:db8::5/128 --scope diary/alice --for 7d --posting-only").ok();
    let [csv, bans, log] = ["export --csv", "bans --json --ip 2001:db8::5", "log --json"]
        .map(|line| folder.run(line).out);
    let import = |text: &str| {
        let other = diary(&upstream, "", JWT).with("saved", text);
        (other.run("import saved").code, other.run("bans --json").out)
    };
    let by_excel = format!(
        "sep=;\r\n{};;;\r\n",
        csv.replace(',', ";")
            .replace("true", "TRUE")
            .replace("scope", " Scope")
            .replace("posting_only", "Posting Only")
    );
    assert_eq!([import(&by_excel), import(&bans)], [(0, bans.clone()), (0, bans.clone())]);
    for unusable in [log, csv.replace("until", "when"), format!("# note\n{bans}")] {
        assert_eq!(import(&unusable), (1, "[]\n".into()), "{unusable}");
    }
    execute(
        &format!("sqlite:{}?mode=rwc", folder.path("other.db").display()),
        "CREATE TABLE bans (ip TEXT)",
    );
    folder.run("import other.db").refused("not a quietgate store");
}
