//! Which cookies are logins. No other is removed.

use super::banning;
use crate::support::*;

const JWT_IN: &str = "kind = 'jwt'\nsecret = 'test-secret'\ncookie = ";

#[test]
fn arrays_and_lookalike_names_arrive_where_every_cookie_counts() {
    let upstream = Upstream::with(|_| Some(raw_response(200, "", "{}")));
    let gate = banning(&upstream, "troll", "kind = 'whoami'\npath = '/me'\nfield = 'user'");
    let sent = "sid=1; cart[a]=1; cart[b]=2; cart=3; seen[]=1; seen[]=2; a.b=1; a_b=2; c%5Ba%5D=1; c%5Bb%5D=2";
    gate.get("/").cookie(&format!("{sent}; sid=2")).send();
    assert_eq!(upstream.last().header("cookie"), Some(sent));
}

#[test]
fn a_cached_name_does_not_serve_twin_cookies_in_the_other_order() {
    let upstream = Upstream::with(|received| {
        let first = received.header("cookie")?.split([';', '=']).nth(1)?;
        Some(raw_response(200, "", &format!("{{\"user\": \"{first}\"}}")))
    });
    let gate = banning(&upstream, "troll", "kind = 'whoami'\npath = '/me'\nfield = 'user'");
    assert_eq!(gate.get("/").cookie("my_sid=alice; my.sid=troll").status(), 200);
    assert_eq!(gate.get("/").cookie("my.sid=troll; my_sid=alice").status(), 503);
}

#[test]
fn a_wordpress_plugins_cookies_arrive_without_an_alarm() {
    let upstream = Upstream::with(|received| {
        let set = format!("Set-Cookie: {}\r\n", received.target.strip_prefix("/in?")?);
        Some(raw_response(302, &set, ""))
    });
    let gate = banning(&upstream, "troll", "kind = 'wordpress'");
    let sent = "wordpress_user_sw_abc=%5B%22admin%7C1900000000%7Ct%7Cm%22%5D; wordpress_a_b=%FF; \
                wordpress_prefs=%5B%22admin%7C1900000000%7Ct%7Cm%22%5D; \
                wordpress_a_b=troll%7Cx; wordpress_logged_in_abc=alice%7C1900000000%7Ct%7Cm";
    assert_eq!(gate.get("/").cookie(sent).status(), 200);
    assert_eq!(upstream.last().header("cookie"), Some(sent));
    for name in ["abc", "", "sec_abc", "logged_in_my_site", "my_site"] {
        let cookie = format!("wordpress_{name}=troll%7C1900000000%7Ct%7Cm");
        assert_eq!(gate.get("/").cookie(&cookie).status(), 503, "{name}");
        assert_eq!(gate.post(&format!("/in?{cookie}")).status(), 503, "{name}");
    }
    assert_eq!(gate.said("cannot be read"), 0);
}

#[test]
fn a_name_with_two_stars_matches_and_is_warned_of() {
    let upstream = Upstream::start();
    let gate = banning(&upstream, "troll", &format!("{JWT_IN}'sb-*-auth*token'"));
    let status = |name| gate.get("/").cookie(&format!("{name}={}", token("troll"))).status();
    assert_eq!(["sb-x-auth-token", "sb--authtoken", "sb-x-token"].map(status), [503, 503, 200]);
    let checked = gate.run("check").ok();
    assert_has(&(checked.out + &checked.err), "more than one `*`");
}

#[test]
fn a_token_that_is_split_into_numbered_cookies_is_judged() {
    let upstream = Upstream::with(|received| {
        let user = received.cookie("token.1").map(|_| "troll");
        (received.target == "/me")
            .then(|| raw_response(200, "", &serde_json::json!([user]).to_string()))
    });
    let split = |user| {
        let token = token(user);
        format!("token.1={}; token_2=x; token.type=y; token.0={}", &token[50..], &token[..50])
    };
    let gate = banning(&upstream, "troll", &format!("{JWT_IN}'token'"));
    assert_eq!(gate.get("/").cookie(&split("troll")).status(), 503);
    assert_eq!(gate.get("/").cookie(&split("alice")).status(), 200);
    assert_eq!(upstream.last().header("cookie"), Some(&*split("alice")));
    let gate = banning(
        &upstream,
        "troll",
        "kind = 'whoami'\ncookie = 'token'\npath = '/me'\nfield = '/0'",
    );
    assert_eq!(gate.get("/").cookie(&split("troll")).status(), 503);
}
