//! The mark under a name of the operator's.

use super::banning_troll;
use crate::support::*;

const NAMED: &str = "mark_cookie = 'lb_k7'";

/// The `name=value` of the one cookie that the error page sets.
fn mark_from(request: Request) -> String {
    let response = request.send();
    assert_eq!((response.status, response.set_cookies().count()), (503, 1));
    response.set_cookies().next().unwrap().stripped().to_string()
}

fn rename(gate: &Gate, from: &str, to: &str) {
    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace(from, to));
}

#[test]
fn the_mark_has_the_configured_name_and_never_reaches_the_upstream() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, NAMED);
    let mark = mark_from(gate.get("/").user("troll"));
    assert!(mark.starts_with("lb_k7="), "{mark}");
    assert_eq!(gate.get("/").cookie(&mark).status(), 503);
    let told = gate.run_with("explain http://diary.example/ --cookie", &[&mark]).ok();
    assert_has(&told.out, "block: ");

    gate.edit("diary.toml", "users = []");
    let cookies = format!("a=1; {mark}; lb_k7=junk; __Host-lb_k7=x; srv_hint=x; lb_k77=2");
    assert_eq!(gate.get("/").cookie(&cookies).status(), 200);
    assert_eq!(upstream.last().header("cookie"), Some("a=1; lb_k77=2"));
}

#[test]
fn over_https_only_a_mark_with_the_host_prefix_holds() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, NAMED);
    let secure = || gate.get("/").header("X-Forwarded-Proto", "https");
    let mark = mark_from(secure().user("troll"));
    let planted = mark.strip_prefix("__Host-").unwrap();
    assert!(planted.starts_with("lb_k7="), "{mark}");
    for name in ["lb_k7", "other"] {
        rename(&gate, "'lb_k7'", &format!("'{name}' # changed"));
        assert_eq!([&mark, planted].map(|sent| secure().cookie(sent).status()), [503, 200]);
        assert_eq!(upstream.last().header("cookie"), None);
    }
}

#[test]
fn a_mark_outlasts_every_change_of_name_and_moves_into_the_new_cookie() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, "#first");
    let mut marks = vec![mark_from(gate.get("/").user("troll"))];
    for (from, to, name) in
        [("#first", NAMED, "lb_k7="), ("lb_k7", "_x9", "_x9="), ("mark_cookie", "#", "srv_hint=")]
    {
        rename(&gate, from, to);
        let carried = mark_from(gate.get("/").cookie(marks.last().unwrap()));
        assert!(carried.starts_with(name), "{carried}");
        marks.push(carried);
        assert!(marks.iter().all(|mark| gate.get("/").cookie(mark).status() == 503));
    }
    gate.edit("diary.toml", "users = []");
    assert_eq!(gate.get("/").cookie(&marks.join("; ")).status(), 200);
    assert_eq!(upstream.last().header("cookie"), None);
}

#[test]
fn a_mark_copied_into_a_cookie_of_the_applications_blocks_nobody() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, NAMED);
    let copied = mark_from(gate.get("/").user("troll")).replace("lb_k7=", "return_to=");
    assert_eq!(gate.get("/").cookie(&copied).status(), 200);
    assert_eq!(upstream.last().header("cookie"), Some(&*copied));
}

#[test]
fn a_ban_and_an_outage_set_the_same_cookie_whichever_the_browser_had() {
    let upstream = Upstream::down();
    let gate = banning_troll(&upstream, "#first");
    let old = mark_from(gate.get("/").user("troll"));
    rename(&gate, "#first", NAMED);
    let seen = |request: Request| {
        let mut response = request.send().shape();
        for (_, line) in response.headers.iter_mut().filter(|(_, line)| line.contains("lb_k7=")) {
            let end = line.find(';').unwrap();
            line.replace_range(..end, &format!("lb_k7, {end} bytes"));
        }
        response
    };
    let outage = seen(gate.get("/"));
    assert_has(outage.header("set-cookie").unwrap(), "lb_k7, ");
    assert_eq!(seen(gate.get("/").user("troll")), outage);
    assert_eq!(seen(gate.get("/").cookie(&old)), outage);
}

#[test]
fn a_name_that_cannot_work_is_an_error() {
    let check = |session: &str, name: &str| {
        let table = format!("[sites.diary.session]\n{session}\nmark_cookie = '{name}'");
        diary(&Upstream::down(), "", &table).run("check")
    };
    let jwt = "kind = 'jwt'\nsecret = 's'\ncookie = ['my_token', '__Host-id']\nremember = 'keep_*'";
    for name in ["", "a b", "a=b", "a;b", "é", "a\"b", &"x".repeat(65)] {
        check(jwt, name).refused("write a cookie's name");
    }
    for name in ["__Host-a", "__Secure-a", "__host-a"] {
        check(jwt, name).refused("leave out the prefix");
    }
    for name in ["my_token", "my.token", "my_token.0", "id", "keep_me"] {
        check(jwt, name).refused("would be taken for a login cookie");
    }
    let whoami = "kind = 'whoami'\npath = '/me'\nfield = 'name'";
    check(whoami, "lb_k7").ok();
    check(whoami, "remember_token").refused("would be taken for a login cookie");
    check(&format!("{whoami}\ncookie = ['*', 'sid']"), "sid").refused("a login cookie");
}

#[test]
fn check_tells_the_mark_from_a_login_and_keeps_it_from_the_upstream() {
    let upstream = Upstream::with(|received| {
        let body = format!("{{\"name\": \"{}\"}}", received.cookie("sid")?);
        Some(raw_response(200, "", &body))
    });
    let table = "[sites.diary.session]\nkind = 'whoami'\npath = '/me'\nfield = 'name'";
    let folder = diary(&upstream, "", &format!("{table}\n{NAMED}"));
    let told = folder.run_with("check --cookie", &["lb_k7=x; srv_hint=x; sid=alice"]).ok().out;
    assert_has(&told, "lb_k7 (mark)\n  cookie  srv_hint (mark)\n  cookie  sid (session)");
    let received = format!("{:?}", upstream.received());
    assert!(!received.contains("lb_k7") && !received.contains("srv_hint"), "{received}");
}
