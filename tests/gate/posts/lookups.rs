//! Posts whose journal is looked up after the response.

use std::sync::{Arc, OnceLock};

use super::*;

/// A site whose look-ups all wait until the returned lock is set.
fn slow_site() -> (Site, Arc<OnceLock<()>>) {
    let go = Arc::new(OnceLock::new());
    let waiting = go.clone();
    let upstream = Upstream::with(move |received| {
        received.target.starts_with("/api/").then(|| waiting.wait());
        blog(received)
    });
    let patient = [("[client]", "[limits]\nlookup_timeout = '1h'\n[client]")];
    (Site::new(upstream, None, &patient), go)
}

#[test]
fn a_slow_look_up_delays_no_request_and_no_other_note() {
    let (site, go) = slow_site();
    let mut client = Connection::to(site.address);
    for _ in 0..3 {
        assert_eq!(client.send(&site.post("/posts/1/comments").user("carol")).status, 200);
    }
    site.publish("bob", site.post("/~bob/comments"));
    assert_eq!(site.posters("alice"), [""; 0]);
    go.set(()).unwrap();
    wait_until("the notes", || site.posters("alice") == ["carol"; 3]);
}

#[test]
fn one_posters_backlog_does_not_hold_up_anothers_look_up() {
    let (site, go) = slow_site();
    let mut client = Connection::to(site.address);
    for id in 100..200 {
        client.send(&site.post(&format!("/posts/{id}/comments")).user("troll"));
    }
    client.send(&site.post("/posts/1/comments").user("carol"));
    // When this one is answered, the gate is done with hers.
    client.send(&site.get("/"));
    site.upstream.received();
    go.set(()).unwrap();
    wait_until("her note", || site.posters("alice") == ["carol"]);
    let asked = site.upstream.received();
    let hers = asked.iter().position(|received| received.target == "/api/posts/1").unwrap();
    assert!(hers < 50, "{hers} of his came first");
}

#[test]
fn padding_after_an_id_hides_no_post() {
    let site = Site::start();
    for padding in ["+", "x"] {
        site.publish("alice", site.form("/comments", &format!("post=1{}", padding.repeat(9000))));
    }
}

#[test]
fn a_post_that_cannot_be_looked_up_is_counted_as_lost() {
    let site = Site::with(&[("[client]", "[limits]\nlookup_timeout = '100ms'\n[client]")]);
    for id in ["broken", "silent", &format!("{}1", "0".repeat(9000))] {
        let before = site.metric("notes_lost_total");
        assert_eq!(site.form("/comments", &format!("post={id}")).status(), 200);
        wait_until(&format!("{id:.10}"), || site.metric("notes_lost_total") > before);
    }
}
