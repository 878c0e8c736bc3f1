//! The header in which the upstream names the journal of a response.

use super::*;

const HEADER: &str = "header = 'X-Journal'\n";

/// Sends what follows the `?` as the header's lines, with `+` between them.
fn naming() -> Upstream {
    Upstream::with(|received| {
        let (path, names) = received.target.split_once('?')?;
        let lines: String = names.split('+').map(|name| format!("X-Journal: {name}\r\n")).collect();
        Some(match path {
            "/stream" => format!("HTTP/1.1 200 OK\r\n{lines}{CHUNKED}\r\n1\r\n!\r\n"),
            "/hint" => format!("HTTP/1.1 103 X\r\n{lines}\r\n{}", raw_response(200, "", "")),
            _ => raw_response(200, &format!("{lines}Set-Cookie: seen=1\r\n"), "her words"),
        })
    })
}

#[test]
fn a_response_from_her_journal_is_replaced_and_the_header_reaches_nobody() {
    let upstream = naming();
    let gate = start(&upstream, HEADER);
    gate.edit("journals/zoë.toml", "users = ['troll']");
    let error_page = gate.get("/~alice").user("troll").send().shape();
    for names in
        ["alice", "ALICE", "bob,alice", "bob+alice", "Zo%C3%AB", "User_talk:Alice/1", "/~alice/1"]
    {
        let request = gate.get(&format!("/page?{names}"));
        assert_eq!(request.clone().user("troll").send().shape(), error_page, "{names}");
        let response = request.user("carol").send();
        assert_eq!((response.body.as_str(), response.header("x-journal")), ("her words", None));
    }
    let response = gate.get("/page?bob").user("troll").send();
    assert_eq!((response.status, response.header("x-journal")), (200, None));
    let hint = gate.get("/hint?alice").open().read_header().unwrap();
    assert_eq!((hint.status, hint.header("x-journal")), (103, None));
}

#[test]
fn a_ban_ends_an_open_stream_that_only_the_header_ties_to_her() {
    let upstream = naming();
    let gate = start(&upstream, HEADER);
    let mut stream = gate.get("/stream?bob").user("pest").open();
    stream.read_through("!\r\n");
    gate.edit("journals/bob.toml", "users = ['pest']");
    assert_eq!(stream.rest(), "");
}

#[test]
fn a_site_needs_no_patterns_where_the_upstream_names_its_journals() {
    let upstream = naming();
    let folder = diary(&upstream, "", &format!("{JWT}accounts = true"));
    let config = folder.read("quietgate.toml");
    let gate = folder
        .with("quietgate.toml", format!("{}{HEADER}", config.split("match =").next().unwrap()))
        .start();
    gate.run("ban --user troll --scope diary/alice --as alice").ok();
    wait_until("the ban", || gate.get("/page?alice").user("troll").status() == 503);
}

#[test]
fn a_response_from_a_journal_is_not_served_on_the_consoles_host() {
    let upstream = naming();
    let console = "accounts = true\nconsole = '/c'\nconsole_host = 'my.diary.example'";
    let gate = with_journals(&diary(&upstream, "", &format!("{JWT}{console}")), HEADER).start();
    assert_eq!(gate.get("/page?bob").host("my.diary.example").status(), 404);
    assert_eq!(gate.get("/page").host("my.diary.example").status(), 200);
}
