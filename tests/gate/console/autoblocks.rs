//! Hidden addresses: who sees them in the console, and who cannot even guess at them.

use super::*;

const AUTOBLOCKED: &str = "203.0.113.51";
const LABELLED: &str = "203.0.113.52";
const UNUSED: &str = "203.0.113.53";

/// alice has banned troll and a label.
fn start_with_hidden_addresses(upstream: &Upstream) -> Gate {
    let gate = folder_with_posts(upstream, "").start();
    let alice = Person(&gate, "alice");
    comment(&gate, Some("troll"), AUTOBLOCKED);
    alice.post(&[("action", "ban_poster"), ("visitor", &comment(&gate, None, LABELLED))]);
    alice.post(&[("action", "ban_poster"), ("user", "troll")]);
    wait_blocked(&gate, "/~alice", AUTOBLOCKED);
    wait_blocked(&gate, "/~alice", LABELLED);
    gate
}

#[test]
fn a_global_moderator_finds_an_autoblock_and_lifts_it() {
    let upstream = Upstream::start();
    let gate = start_with_hidden_addresses(&upstream);
    let gina = Person(&gate, "gina");
    assert_has(&gina.get("").body, "/_blocklist/autoblocks");
    let search = |text: &str| gina.get(&format!("/autoblocks?q={text}")).body;
    for text in ["", "Troll", AUTOBLOCKED, "203.0.113.0/24"] {
        assert_has(&search(text), &format!("Lift {AUTOBLOCKED}"));
    }
    assert_has(&search(UNUSED), "No autoblock matches");
    assert_has(&search("203.0.113.999"), "Cannot use");
    let why = gina.get(&format!("/why?scope=diary/alice&q={AUTOBLOCKED}")).body;
    assert_has(&why, "See or lift the autoblock");
    let id = field(&search(""), "id");
    assert_eq!(
        form(gina.request("POST", "/autoblocks"), &[("id", &id), ("csrf", "")]).status(),
        403
    );

    let lift = gina.posting("/autoblocks", &[("id", &id)]);
    assert_has(&lift.send().body, &format!("no longer blocks {AUTOBLOCKED}"));
    assert_eq!(gate.get("/~alice").ip(AUTOBLOCKED).status(), 200);
    assert_eq!(gate.get("/~alice").user("troll").status(), 503);
    assert_has(&lift.send().body, "already been lifted");
    let history = Person(&gate, "alice").get("/history").body;
    assert_has(&history, "gina let an address back in");
    assert!(!history.contains(AUTOBLOCKED));
}

#[test]
fn below_global_moderator_there_is_no_page_of_autoblocks() {
    let upstream = Upstream::start();
    let gate = start_with_hidden_addresses(&upstream);
    let id = field(&Person(&gate, "gina").get("/autoblocks").body, "id");
    for person in ["alice", "sam"].map(|name| Person(&gate, name)) {
        assert!(!person.get("").body.contains("/autoblocks"));
        assert_eq!(person.get("/autoblocks").body, person.get("/nothing").body);
        assert_eq!(person.posting("/autoblocks", &[("id", &id)]).status(), 404);
    }
    assert_eq!(gate.get("/~alice").ip(AUTOBLOCKED).status(), 503);
}

/// A page without what differs from one moment to the next: form tokens, times, log ids and the chart.
fn steady(page: &Response) -> String {
    let changes = ["\"csrf\"", "\"entry\"", "<time", "<rect", "blocked in the last day"];
    let lines = page.body.lines().filter(|line| !changes.iter().any(|part| line.contains(part)));
    format!("{} {}", page.status, lines.collect::<String>())
}

#[test]
fn no_page_differs_between_a_right_and_a_wrong_guess_at_a_hidden_address() {
    let upstream = Upstream::start();
    for name in ["alice", "sam"] {
        let gate = start_with_hidden_addresses(&upstream);
        comment(&gate, None, "203.0.113.54");
        let person = Person(&gate, name);
        let get = |page: &str, guess| person.get(&format!("{page}?scope=diary/alice&q={guess}"));
        let post = |fields: &[(&str, &str)]| person.posting("?scope=diary/alice", fields).send();
        for page in ["", "/posts", "/history", "/export.csv"] {
            assert!(!get(page, "").body.contains("203.0.113.5"), "{page}");
        }
        let pages_for = |guess: &'static str| {
            let range = format!("{guess}-{guess}, 192.0.2.0/24");
            let pages = [
                get("", guess),
                get("/why", guess),
                post(&[("action", "unban"), ("ip", guess)]),
                post(&[("action", "edit"), ("ip", guess)]),
                post(&[("action", "ban"), ("who", &range)]),
                post(&[("action", "ban"), ("who", guess)]),
                get("/posts", guess),
                get("/why", guess),
                post(&[("action", "unban"), ("ip", guess)]),
            ];
            pages.map(|page| steady(&page).replace(guess, "GUESS"))
        };
        let wrong = pages_for(UNUSED);
        for right in [AUTOBLOCKED, LABELLED, "203.0.113.54"] {
            assert_eq!(pages_for(right), wrong, "{right}");
        }
        let history = get("/history", "").body;
        let mentions = |address| history.matches(address).count();
        assert!([AUTOBLOCKED, LABELLED].iter().all(|right| mentions(right) == mentions(&UNUSED)));
    }
}
