//! A journal's ban holds however the application names the journal.

mod bodies;
mod lookups;
mod responses;
mod words;

use serde_json::json;

use crate::support::*;

const JSON: &str = "application/json";
const MULTIPART: &str = "multipart/form-data; boundary=XbX";

/// Post 1 is alice's, and post 2 bob's.
const POSTS: &str = "[[sites.diary.journals.lookup]]
    match = ['/posts/{id}', '/comments?post={id}', '/comments?comment[post_id]={id}']
    path = '/api/posts/{id}'
    field = '/author/name'\n";

/// Adds `keys` to the journals' table, with a wiki's patterns. alice bans troll.
fn with_journals(folder: &Folder, keys: &str) -> Folder {
    let wiki =
        "'?title=User_talk:{journal}', '?title=User_talk:{journal}/*', '?journal={journal}']";
    let config = folder.read("quietgate.toml").replace("'?journal={journal}']", wiki);
    folder.save("quietgate.toml", config + keys);
    folder.clone().with("journals/alice.toml", "users = ['troll']")
}

fn start(upstream: &Upstream, keys: &str) -> Gate {
    with_journals(&diary(upstream, ADMIN, &format!("{JWT}accounts = true")), keys).start()
}

fn blog() -> Upstream {
    Upstream::with(|received| {
        let author =
            |name| raw_response(200, "", &json!({ "author": { "name": name } }).to_string());
        Some(match received.target.strip_prefix("/api/posts/")? {
            "1" => author("alice"),
            "2" => author("bob"),
            "3" => author("User_talk:Alice/Archive"),
            "private" => raw_response(403, "", ""),
            "anonymous" => raw_response(200, "", r#"{"author": null}"#),
            "broken" => raw_response(500, "", ""),
            "moved" => raw_response(302, "Location: /login\r\n", ""),
            "page" => raw_response(200, "", "<html>"),
            _ => raw_response(404, "", ""),
        })
    })
}

fn post(gate: &Gate, target: &str, content_type: &str, body: impl Into<Vec<u8>>) -> Request {
    gate.request("POST", target).header("Content-Type", content_type).body(body)
}

fn multipart(fields: &[(&str, &str)]) -> String {
    let part = |(name, value): &(_, _)| {
        format!("--XbX\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n")
    };
    fields.iter().map(part).chain(["--XbX--\r\n".into()]).collect()
}

/// The targets of the requests that the upstream has received since the last call.
fn targets(upstream: &Upstream) -> Vec<String> {
    upstream.received().into_iter().map(|received| received.target).collect()
}

#[test]
fn text_may_stand_around_the_journal_in_a_query() {
    let upstream = Upstream::start();
    let folder = with_journals(&diary(&upstream, "", JWT), "");
    let doku = "'?id=user:{journal}', '?id=user:{journal}:*', '?journal=";
    folder.save("quietgate.toml", folder.read("quietgate.toml").replace("'?journal=", doku));
    let gate = folder.start();
    for (target, status) in [
        ("/index.php?title=User_talk:Alice&action=submit", 503),
        ("/index.php?title=Main&title=user_TALK%3Aalice/Archive/2", 503),
        ("/doku.php?id=user:alice:start", 503),
        ("/index.php?title=User_talk:Alice2", 200),
        ("/index.php?title=User_talk:Bob/Alice", 200),
        ("/index.php?title=Alice", 200),
        ("/doku.php?id=user:bob:alice", 200),
    ] {
        assert_eq!(gate.post(target).user("troll").status(), status, "{target}");
        assert_eq!(gate.post(target).user("carol").status(), 200, "{target}");
    }
}

#[test]
fn a_wiki_user_owns_one_journal_whatever_its_spaces_and_a_look_alike_does_not() {
    let upstream = Upstream::start();
    let site = format!("name_alike = ' _'\n{JWT}accounts = true\nnames = 'first-letter'");
    let gate = with_journals(&diary(&upstream, "", &site), "bodies = true").start();
    let act = |command, who| {
        gate.run_with(command, &["--user", "Troll_Face", "--scope", "diary/Mary_Ann", "--as", who])
    };
    act("ban", "Mary Ann").ok();
    assert_eq!(act("unban", "MARY ANN").code, 1);
    let edit = |title| post(&gate, "/api.php", FORM, format!("title={title}")).user("Troll Face");
    wait_until("the ban", || edit("User_talk:Mary_Ann").status() == 503);
    assert_eq!(edit("User+talk:mary+Ann").status(), 503);
    assert_eq!(edit("User_talk:MARY_ANN").status(), 200);
}

#[test]
fn a_posting_only_ban_leaves_the_login_paths_open_and_no_other() {
    let upstream = Upstream::start();
    let site = format!("{JWT}login_paths = ['/login', '/logout']");
    let bans = "[[ban]]\nuser = 'muted'\nposting_only = true\n[[ban]]\nuser = 'troll'";
    let gate = diary(&upstream, "", &site).with("diary.toml", bans).start();
    let mut browser = Browser::default();
    assert_eq!(browser.send(gate.post("/login?muted")).status, 302);
    for (target, status) in [
        ("/comments", 503),
        ("/login/../comments", 503),
        ("/logout", 302),
        // The mark holds the ban on him still.
        ("/comments", 503),
        ("/login?muted", 302),
    ] {
        assert_eq!(browser.send(gate.post(target)).status, status, "{target}");
    }
    let socket = gate.get("/login").header("Upgrade", "websocket").header("Connection", "Upgrade");
    assert_eq!(socket.user("muted").status(), 503);
    assert_eq!(gate.post("/logout").user("troll").status(), 503);
}
