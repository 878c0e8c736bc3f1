//! Tokens that have ended, and the ones that refresh them.

use jsonwebtoken::{EncodingKey, Header, get_current_timestamp};
use serde_json::{Value, json};

use super::{STAFF, banning_troll};
use crate::support::*;

fn signed(secret: &str, claims: Value) -> String {
    let key = EncodingKey::from_secret(secret.as_bytes());
    jsonwebtoken::encode(&Header::default(), &claims, &key).unwrap()
}

fn ended(user: &str) -> String {
    signed("test-secret", json!({ "sub": user, "exp": get_current_timestamp() - 5 }))
}

#[test]
fn a_token_that_has_ended_is_judged_by_its_name_and_forwarded() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, "");
    for (header, prefix) in [("cookie", "token="), ("authorization", "Bearer ")] {
        let [alice, troll] = ["alice", "troll"].map(|user| format!("{prefix}{}", ended(user)));
        assert_eq!(gate.post("/refresh").header(header, &troll).status(), 503);
        assert_eq!(gate.post("/refresh").header(header, &alice).status(), 200);
        assert_eq!(upstream.last().header(header), Some(&*alice));
    }
    assert_eq!(gate.said("cannot be read"), 0);
}

#[test]
fn a_session_that_was_verified_before_grants_nothing_once_it_has_ended() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, STAFF, &format!("{JWT}accounts = true"));
    let gate = folder.with("diary.toml", "ips = ['192.0.2.1']").start();
    let status =
        |token: &str| gate.get("/").ip("192.0.2.1").cookie(&format!("token={token}")).status();
    assert_eq!([status(&token("root")), status(&ended("root"))], [200, 503]);
    let brief = signed("test-secret", json!({ "sub": "root", "exp": get_current_timestamp() + 3 }));
    status(&brief);
    wait_until("it to end", || status(&brief) == 503);
}

#[test]
fn a_refresh_token_with_its_own_secret_works_for_all_but_the_banned() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, "remember = 'refresh'");
    for (header, prefix) in [("cookie", "refresh="), ("authorization", "Bearer ")] {
        let [alice, troll] = ["alice", "troll"]
            .map(|user| format!("{prefix}{}", signed("another", json!({ "sub": user }))));
        assert_eq!(gate.post("/refresh").header(header, &troll).status(), 503);
        assert_eq!(gate.post("/refresh").header(header, &alice).status(), 200);
        assert_eq!(upstream.last().header(header), Some(&*alice));
    }
    assert_eq!(gate.said("cannot be read"), 0);
}

#[test]
fn a_refresh_token_that_names_nobody_yields_no_session_for_the_banned() {
    let upstream = Upstream::start();
    let gate = banning_troll(&upstream, "");
    for token in [signed("another", json!({ "jti": 1 })), "v1.opaque.token".into()] {
        let bearer = format!("Bearer {token}");
        let refresh = |user| gate.post(&format!("/login?{user}")).header("Authorization", &bearer);
        assert_eq!(["troll", "alice"].map(|user| refresh(user).status()), [503, 302]);
        assert_eq!(upstream.last().header("authorization"), Some(&*bearer));
    }
}

#[test]
fn a_bearer_token_that_does_not_verify_grants_nothing_and_one_that_cannot_be_read_is_removed() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, STAFF, &format!("{JWT}accounts = true"));
    let gate = folder.with("diary.toml", "ips = ['192.0.2.1']").start();
    let bearing = |token: &str| gate.get("/").header("Authorization", &format!("Bearer {token}"));
    let forged = signed("another", json!({ "sub": "root" }));
    assert_eq!(
        [token("root"), forged].map(|token| bearing(&token).ip("192.0.2.1").status()),
        [200, 503]
    );
    let unsigned = "eyJhbGciOiJub25lIn0.eyJzdWIiOiJyb290In0.".to_owned();
    for unreadable in [unsigned, format!("\"{}\"", token("root"))] {
        bearing(&unreadable).send();
        assert_eq!(upstream.last().header("authorization"), None);
    }
}
