//! Keys that a login provider publishes, and changes.

use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64_URL, Engine};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::json;

use crate::support::*;

fn key(id: u8) -> Ed25519KeyPair {
    Ed25519KeyPair::from_seed_unchecked(&[id; 32]).unwrap()
}

fn set(id: u8) -> String {
    let x = BASE64_URL.encode(key(id).public_key());
    json!({ "keys": [{ "kty": "OKP", "crv": "Ed25519", "kid": id.to_string(), "x": x }] })
        .to_string()
}

fn cookie(id: u8) -> String {
    let parts = [json!({ "alg": "EdDSA", "kid": id }), json!({ "sub": "troll" })];
    let signed = parts.map(|part| BASE64_URL.encode(part.to_string())).join(".");
    format!("token={signed}.{}", BASE64_URL.encode(key(id).sign(signed.as_bytes())))
}

fn site(upstream: &Upstream, jwks: &str) -> Folder {
    let session = format!("[sites.diary.session]\nkind = 'jwt'\ncookie = 'token'\njwks = '{jwks}'");
    diary(upstream, "", &session).with("diary.toml", "users = 'troll'")
}

fn reads(gate: &Gate, id: u8) -> bool {
    gate.get("/").cookie(&cookie(id)).status() == 503
}

fn provider() -> (Upstream, Arc<Mutex<String>>) {
    let published = Arc::new(Mutex::new(set(1)));
    let served = published.clone();
    (Upstream::with(move |_| Some(raw_response(200, "", &served.lock().unwrap()))), published)
}

#[test]
fn an_unknown_key_has_the_set_fetched_again_and_a_dropped_key_stops_working() {
    let (upstream, (provider, published)) = (Upstream::start(), provider());
    let gate = site(&upstream, &format!("{}/keys", provider.url())).start();
    assert!(reads(&gate, 1));
    *published.lock().unwrap() = set(2);
    wait_until("the new key", || reads(&gate, 2));
    assert_eq!(provider.received().len(), 2);
    assert!(!reads(&gate, 1));
    assert_eq!(upstream.last().header("cookie"), None);
}

#[test]
fn the_last_good_download_outlasts_a_bad_response_and_a_restart() {
    let (upstream, (provider, published)) = (Upstream::start(), provider());
    let folder = site(&upstream, &format!("{}/keys", provider.url())).start().kill();
    *published.lock().unwrap() = "{\"error\": \"maintenance\"}".into();
    let gate = folder.start();
    gate.says("not a JSON Web Key Set");
    assert!(reads(&gate, 1));
}

#[test]
fn a_gate_that_starts_without_keys_forwards_no_session_until_it_has_them() {
    let (upstream, (provider, published)) = (Upstream::start(), provider());
    published.lock().unwrap().clear();
    let gate = site(&upstream, &format!("{}/keys", provider.url())).start();
    assert!(!reads(&gate, 1));
    assert_eq!(upstream.last().header("cookie"), None);
    gate.says("have not been fetched");
    *published.lock().unwrap() = set(1);
    wait_until("the first keys", || reads(&gate, 1));
}

#[test]
fn a_file_is_followed_and_its_last_good_version_outlasts_a_restart() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "keys.json").with("keys.json", "{");
    folder.run("check").refused("not a JSON Web Key Set");
    let gate = folder.with("keys.json", set(1)).start();
    assert!(reads(&gate, 1));
    gate.save("keys.json", set(2));
    wait_until("the new key", || reads(&gate, 2));
    let gate = gate.kill().with("keys.json", "{").start();
    assert!(reads(&gate, 2) && !reads(&gate, 1));
    gate.says("its last good version stays in force");
}

#[test]
fn check_and_explain_fetch_the_keys_where_no_gate_has_run() {
    let (provider, published) = provider();
    let folder = site(&Upstream::start(), &format!("{}/keys", provider.url()));
    let explained = folder.run_with("explain http://diary.example/ --json --cookie", &[&cookie(1)]);
    assert_eq!(explained.json()["user"], "troll");
    assert!(!folder.run("check --json").ok().out.contains("/keys"));
    *published.lock().unwrap() = "<html>".into();
    folder.run("check").refused("not a JSON Web Key Set");
}

#[test]
fn every_vector_with_a_public_key_gives_the_same_user_through_a_set() {
    let vectors: Vec<serde_json::Value> =
        serde_json::from_str(include_str!("../../fixtures/cookies.json")).unwrap();
    let vectors: Vec<_> =
        vectors.iter().filter(|v| v["params"]["public_jwk"].is_object()).collect();
    assert!(vectors.len() > 20);
    let keys: Vec<_> = vectors.iter().map(|vector| &vector["params"]["public_jwk"]).collect();
    let folder = site(&Upstream::start(), "keys.json")
        .with("keys.json", json!({ "keys": keys }).to_string());
    for vector in vectors {
        let cookie = vector["cookie_header"].as_str().unwrap();
        let explained =
            folder.run_with("explain http://diary.example/ --json --cookie", &[cookie]).json();
        let user = if explained["verified"] == true { &explained["user"] } else { &json!(null) };
        assert_eq!(*user, vector["expect_user"], "{}", vector["id"]);
    }
}
