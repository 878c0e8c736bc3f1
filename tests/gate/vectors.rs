//! Cookies made by the real frameworks, read by a running gate.

use serde_json::{Value, json};

use crate::support::*;

/// WordPress's name is a claim, which counts even where WordPress would reject the cookie. These
/// are the only vectors in which the gate and the framework differ.
const CLAIMS: [(&str, &str); 9] = [
    ("wordpress-bad-signature", "alice"),
    ("wordpress-truncated", "alice"),
    ("wordpress-wrong-secret", "alice"),
    ("wordpress-revoked", "gone"),
    ("wordpress-name-swapped", "mallory"),
    ("wordpress-dup-bad-first", "mallory"),
    ("wordpress-parse-space-eq", " alice"),
    ("wordpress-parse-name-recased", "ALICE"),
    ("wordpress-parse-plus-for-space", "Mary Jane Doe"),
];

/// Authentic sessions that have ended. The framework sees no user, and the gate judges the name.
fn has_ended(vector: &Value) -> bool {
    vector["id"].as_str().unwrap().ends_with("-expired")
}

/// The `session` table for a vector, if the gate has a kind for it.
fn session_of(vector: &Value) -> Option<Value> {
    let (params, field) = (&vector["params"], vector["user_field"].as_str()?);
    let with_fallbacks = || {
        let older = params["secret_key_fallbacks"].as_array().into_iter().flatten();
        [&params["secret_key"]].into_iter().chain(older).collect::<Vec<_>>()
    };
    let mut session = match vector["framework"].as_str()? {
        "django" if params["backend"] == "db" => json!({ "kind": "whoami", "path": "/me" }),
        kind @ ("django" | "flask") => {
            json!({ "kind": kind, "secret": with_fallbacks(), "max_age": params["max_age"] })
        }
        "phoenix" if field == "/0" => return None,
        "phoenix" => {
            let mut session = params.clone();
            session["secret"] = session["secret_key_base"].take();
            session["kind"] = "phoenix".into();
            session
        }
        "rails" | "discourse" => json!({
            "kind": "rails", "secret": params["secret_key_base"], "digest": params["key_digest"],
        }),
        "express-cookie-session" | "ghost" => {
            json!({ "kind": "express", "secret": params["keys"] })
        }
        "jwt" => json!({
            "kind": "jwt", "algorithm": params["algorithm"], "secret": params["secret"],
            "public_key": params["public_key_pem"], "audience": params["audience"],
            "issuer": params["issuer"],
        }),
        "wordpress" => return Some(json!({ "kind": "wordpress" })),

        _ => return None,
    };
    if vector["cookie_name"] != "remember_token" {
        session["cookie"] = vector["cookie_name"].clone();
        session["field"] = if field.starts_with('(') { "" } else { field }.into();
    }
    session.as_object_mut()?.retain(|_, value| !value.is_null());
    Some(session)
}

/// Stands in for Django's session table: it knows the sessions that the vector says are good.
fn django(vector: &Value, sent: &str) -> Value {
    let header = vector["cookie_header"].as_str().unwrap();
    let taken = header.rsplit("sessionid=").next().unwrap();
    let user = if sent == taken { vector["expect_user"].clone() } else { "another".into() };
    json!({ vector["user_field"].as_str().unwrap(): user })
}

#[test]
fn every_vector_gives_its_user() {
    let vectors: Vec<Value> =
        serde_json::from_str(include_str!("../fixtures/cookies.json")).unwrap();
    let vectors: Vec<_> = vectors.into_iter().filter(|v| session_of(v).is_some()).collect();
    assert!(vectors.len() > 260, "{}", vectors.len());
    let known = vectors.clone();
    let upstream = Upstream::with(move |received| {
        let vector =
            known.iter().find(|vector| received.header("host") == vector["id"].as_str())?;
        (received.target == "/me").then(|| {
            raw_response(
                200,
                "",
                &django(vector, received.cookie("sessionid").unwrap()).to_string(),
            )
        })
    });
    let site = |vector: &Value| {
        let site = json!({ "hosts": vector["id"], "upstream": upstream.url(), "session": session_of(vector) });
        (vector["id"].as_str().unwrap().to_owned(), site)
    };
    let sites: serde_json::Map<_, _> = vectors.iter().map(site).collect();
    let config = json!({ "listen": "127.0.0.1:0", "access_log": "all", "sites": sites });
    let gate = Folder::new().with("quietgate.toml", toml::to_string(&config).unwrap()).start();
    for vector in &vectors {
        let (id, cookies) =
            (vector["id"].as_str().unwrap(), vector["cookie_header"].as_str().unwrap());
        assert_eq!(gate.get("/").host(id).cookie(cookies).status(), 200, "{id}");
        if has_ended(vector) {
            assert_eq!(upstream.last().header("cookie"), Some(cookies), "{id}");
            continue;
        }
        let claim = CLAIMS.iter().find(|claim| claim.0 == id);
        let expected = claim.map_or(vector["expect_user"].clone(), |claim| claim.1.into());
        assert_eq!(gate.logged("site", id)["user"], expected, "{id}");
    }
    for (id, _) in CLAIMS {
        let vector = vectors.iter().find(|vector| vector["id"] == id).expect(id);
        assert!(vector["expect_user"].is_null(), "{id} is no exception");
    }
}
