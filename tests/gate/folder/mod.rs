//! The journals' folder: the names of its files, and how their problems reach their owners.

mod broken;
mod names;
mod problems;

use crate::support::*;

const CONSOLE: &str = "accounts = true\nconsole = '/c'\nconsole_host = '*'";

/// A site with a console and problems files. `rest` goes under `[sites.diary]`.
fn site(upstream: &Upstream, rest: &str) -> Folder {
    let folder = diary(upstream, ADMIN, &format!("moderators = ['sam']\n{rest}\n{JWT}{CONSOLE}"));
    let config = folder.read("quietgate.toml") + "write_problems = true\n";
    folder.with("quietgate.toml", config)
}

fn is_banned(gate: &Gate, journal: &str, user: &str) -> bool {
    gate.get(&format!("/~{journal}")).user(user).status() == 503
}

/// What the console shows to `user` above its form.
fn top_of_console(gate: &Gate, user: &str) -> String {
    let page = gate.get("/c").user(user).send().body;
    page.split_once("Ban someone").unwrap().0.into()
}

fn problems_file(folder: &Folder, journal: &str) -> Option<String> {
    std::fs::read_to_string(folder.path(&format!("journals/{journal}.problems"))).ok()
}

/// Waits until alice is told `part` in the console and in her problems file, and sees that `check` says it.
#[track_caller]
fn alice_is_told(gate: &Gate, part: &str) {
    wait_until(part, || problems_file(gate, "alice").is_some_and(|text| text.contains(part)));
    assert_has(&top_of_console(gate, "alice"), part);
    assert_has(&gate.run("check").out, part);
}

#[track_caller]
fn wait_all_well(gate: &Gate) {
    wait_until("alice.problems to go", || problems_file(gate, "alice").is_none());
    assert!(!top_of_console(gate, "alice").contains("notice bad"));
}

fn rename(folder: &Folder, from: &str, to: &str) {
    let path = |name| folder.path(&format!("journals/{name}"));
    std::fs::rename(path(from), path(to)).unwrap();
}

fn remove(folder: &Folder, name: &str) {
    std::fs::remove_file(folder.path(&format!("journals/{name}"))).unwrap();
}
