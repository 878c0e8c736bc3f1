//! A ban must look like an outage.

use crate::support::*;

/// The response, and whatever follows it before the connection closes.
fn whole(request: &Request) -> (Response, usize) {
    let mut connection = request.open();
    let response = if request.bytes().starts_with(b"HEAD") {
        connection.read_header()
    } else {
        connection.read_response()
    };
    (response.unwrap().shape(), connection.drain())
}

#[test]
fn a_ban_and_an_outage_differ_only_in_the_date() {
    for sessions in ["", JWT] {
        let upstream = Upstream::down();
        let bans = "ips = ['203.0.113.7']\nusers = ['troll']";
        let gate = diary(&upstream, "", sessions).with("global.toml", bans).start();
        let large = gate.request("POST", "/").body(vec![b'x'; 300_000]);
        let requests = [gate.get("/"), gate.request("HEAD", "/"), gate.post("/"), large];
        let outages = requests.each_ref().map(whole);
        upstream.serve(|_| None);
        assert_eq!(gate.get("/").status(), 200);
        for (request, outage) in requests.into_iter().zip(outages) {
            assert_eq!(whole(&request.clone().ip("203.0.113.7")), outage);
            if !sessions.is_empty() {
                assert_eq!(whole(&request.user("troll")), outage);
            }
            let text = format!("{outage:?}").to_lowercase();
            assert!(!["pingora", "quietgate", "banned"].iter().any(|word| text.contains(word)));
            assert_eq!((outage.0.status, outage.1), (503, 0));
            assert_eq!(outage.0.header("cache-control"), Some("no-store"));
        }
    }
}

#[test]
fn every_kind_of_outage_gets_the_operators_page() {
    let upstream = Upstream::with(|received| {
        (received.target == "/junk").then(|| "not HTTP\r\nConnection: close\r\n\r\n".into())
    });
    let top =
        "[error_page]\nstatus = 502\nfile = 'error.html'\n[limits]\nupstream_timeout = '300ms'";
    let folder = diary(&upstream, top, "").with("error.html", "Back soon");
    let gate = folder.with("global.toml", "ips = ['203.0.113.7']").start();
    let ban = whole(&gate.get("/").ip("203.0.113.7"));
    assert_eq!((ban.0.status, ban.0.body.as_str()), (502, "Back soon"));
    for request in [gate.get("/hang"), gate.get("/junk"), gate.get("/").host("other.example")] {
        assert_eq!(whole(&request), ban);
    }
}

#[test]
fn a_notice_tells_a_verified_user_why_as_text() {
    let upstream = Upstream::start();
    let bans =
        "ips = '192.0.2.1'\n[[ban]]\nuser = 'troll'\nuntil = 2099-01-31\nreason = '<script>{user}'";
    let folder = diary(&upstream, "", &format!("notice = 'notice.html'\n{JWT}"))
        .with("notice.html", "{reason} / {until}")
        .with("journals/alice.toml", "users = ['pest']");
    let gate = folder.with("diary.toml", bans).start();
    let response = gate.get("/").user("troll").send();
    assert_eq!(response.status, 403);
    assert_eq!(response.body, "&#60;script&#62;{user} / 2099-02-01 00:00 UTC");
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 503);
    assert_eq!(gate.get("/~alice").user("pest").status(), 503);
}

#[test]
fn a_banned_users_journal_can_be_hidden_from_all_but_staff() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "[staff]\nadmins = ['root']", &format!("{JWT}accounts = true"));
    folder.save("quietgate.toml", folder.read("quietgate.toml") + "hide_banned = true");
    let bans = "users = ['troll']\n[[ban]]\nuser = 'pest'\nposting_only = true";
    let gate = folder.with("diary.toml", bans).start();
    assert_eq!(gate.get("/~troll").status(), 404);
    assert_eq!(gate.get("/~troll").user("root").status(), 200);
    assert_eq!(gate.get("/~pest").status(), 200);
}
