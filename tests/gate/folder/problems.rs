//! `alice.problems`, and what she is told there, in the console and by `check`.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::*;

const BAD_ENTRY: &str = "users = ['troll']\nips = ['192.0.2.300']";

#[test]
fn it_comes_and_goes_with_her_problems() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").start();
    gate.edit("journals/alice.toml", BAD_ENTRY);
    gate.save("journals/alice.docx", "");
    alice_is_told(&gate, "192.0.2.300");
    alice_is_told(&gate, "alice.docx");
    assert_has(&problems_file(&gate, "alice").unwrap(), "alice.toml, line 2: ");
    remove(&gate, "alice.problems");
    alice_is_told(&gate, "192.0.2.300");
    remove(&gate, "alice.docx");
    gate.edit("journals/alice.toml", "users = ['troll']");
    wait_all_well(&gate);
    gate.edit("journals/alice.toml", BAD_ENTRY);
    alice_is_told(&gate, "192.0.2.300");
    remove(&gate, "alice.toml");
    wait_all_well(&gate);
    assert_eq!(fs::read_dir(gate.path("journals")).unwrap().count(), 1);
}

#[test]
fn a_start_brings_it_up_to_date_and_commands_write_nothing() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "");
    for journal in ["alice", "Bob", "carol"] {
        folder.save(&format!("journals/{journal}.toml"), BAD_ENTRY);
    }
    folder.run("check").refused("192.0.2.300");
    folder.run("explain http://diary.example/~alice").ok();
    assert_eq!(problems_file(&folder, "alice"), None);

    let folder = folder.start().kill();
    let version = || fs::metadata(folder.path("journals/carol.problems")).unwrap().modified().ok();
    let first = version();
    folder.save("journals/alice.toml", "#");
    remove(&folder, "Bob.toml");
    folder.run("check");
    assert!(problems_file(&folder, "alice").is_some() && problems_file(&folder, "Bob").is_some());
    let gate = folder.start();
    assert_eq!([problems_file(&gate, "alice"), problems_file(&gate, "Bob")], [None, None]);
    gate.edit("journals/carol.toml", format!("{BAD_ENTRY}\n# The same problem."));
    gate.edit("journals/dave.toml", "#");
    assert_eq!(version(), first);
}

#[test]
fn it_follows_its_setting() {
    let upstream = Upstream::start();
    let on = site(&upstream, "").with("journals/alice.toml", BAD_ENTRY);
    let config = on.read("quietgate.toml");
    let off = config.replace("write_problems = true", "");
    let gate = on.with("quietgate.toml", &off).start();
    assert_eq!(problems_file(&gate, "alice"), None);
    gate.edit("quietgate.toml", config);
    assert!(problems_file(&gate, "alice").is_some());
    gate.edit("quietgate.toml", off);
    assert_eq!(problems_file(&gate, "alice"), None);
}

#[test]
fn a_file_or_link_of_that_name_that_is_not_the_gates_is_left_alone() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "")
        .with("journals/alice.toml", BAD_ENTRY)
        .with("journals/bob.problems", "My notes")
        .with("elsewhere", "");
    symlink("../elsewhere", folder.path("journals/alice.problems")).unwrap();
    let gate = folder.start();
    assert_eq!([gate.read("elsewhere"), gate.read("journals/bob.problems")], ["", "My notes"]);
    assert_has(&top_of_console(&gate, "alice"), "alice.problems");
    remove(&gate, "alice.problems");
    alice_is_told(&gate, "192.0.2.300");
}

#[test]
fn it_is_as_private_as_her_file() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/alice.toml", BAD_ENTRY).start();
    for mode in [0o600, 0o644, 0o640] {
        fs::set_permissions(gate.path("journals/alice.toml"), Permissions::from_mode(mode))
            .unwrap();
        let its_mode = || fs::metadata(gate.path("journals/alice.problems")).unwrap().mode();
        wait_until("its mode", || its_mode() & 0o777 == mode);
    }
}

#[test]
fn she_can_read_it_when_the_gate_is_another_user() {
    const GATE: u32 = 61_001;
    const ALICE: u32 = 61_002;
    if !rustix::process::geteuid().is_root() {
        return eprintln!("skipped: only root can act as several users");
    }
    let upstream = Upstream::start();
    let folder = site(&upstream, "").with("journals/alice.toml", BAD_ENTRY);
    let give = |name, user, mode| {
        chown(folder.path(name), Some(user), Some(GATE)).unwrap();
        fs::set_permissions(folder.path(name), Permissions::from_mode(mode)).unwrap();
    };
    give("", GATE, 0o755);
    give("journals", GATE, 0o555);
    give("journals/alice.toml", ALICE, 0o640);
    let mut command = folder.command(&["run"]);
    command.uid(GATE).gid(GATE);
    let gate = folder.start_as(command);
    gate.says("cannot write owners' .problems files");
    assert!(is_banned(&gate, "alice", "troll"));

    give("journals", GATE, 0o755);
    alice_is_told(&gate, "192.0.2.300");
    let mut cat = Command::new("cat");
    let read = cat.arg(gate.path("journals/alice.problems")).uid(ALICE).gid(ALICE).output();
    assert_has(&String::from_utf8(read.unwrap().stdout).unwrap(), "192.0.2.300");
    wait_until("check", || !gate.run("check").out.contains("cannot write"));
}

#[test]
fn a_folder_that_cannot_be_written_is_reported_once_and_harms_nothing() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/alice.toml", BAD_ENTRY).start_on_a_full_disk();
    gate.edit("journals/bob.toml", BAD_ENTRY);
    gate.edit("journals/carol.toml", "#");
    assert_eq!(gate.said("cannot write owners' .problems files"), 1);
    assert!(is_banned(&gate, "alice", "troll") && is_banned(&gate, "bob", "troll"));
    assert_eq!(fs::read_dir(gate.path("journals")).unwrap().count(), 4);
}

#[test]
fn every_warning_reaches_her_and_none_names_a_proxy() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "name_alphabet = 'a-z'").start();
    gate.edit("journals/alice.toml", "users = ['Troll!', 'Pest?', 'sam']\nips = ['127.0.0.0/24']");
    for part in ["Troll!", "Pest?", "while they moderate", "own servers"] {
        alice_is_told(&gate, part);
    }
    let told = problems_file(&gate, "alice").unwrap() + &top_of_console(&gate, "alice");
    assert!(!told.contains("127.0.0.1"), "{told}");

    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("['sam']", "[]"));
    wait_until("the warning to go", || {
        !problems_file(&gate, "alice").unwrap().contains("moderate")
    });
}

#[test]
fn she_is_told_when_her_other_file_lets_in_an_address_that_she_has_banned() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/alice.txt", "203.0.113.7").start();
    gate.save("journals/alice.toml", "allow_ips = ['203.0.113.7']");
    alice_is_told(&gate, "the ban on 203.0.113.7 stops nobody");
    let gate = gate.kill().start();
    alice_is_told(&gate, "the ban on 203.0.113.7 stops nobody");
    gate.save("journals/alice.toml", "allow_users = ['carol']");
    wait_all_well(&gate);
}
