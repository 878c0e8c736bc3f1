//! A file holds under every name that its owner may give it, or she is told.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use super::*;

const HERS: [&str; 6] =
    ["alice.toml", "alice.txt", "alice.toml.txt", "alice.txt.txt", "Alice.TXT", "alice .toml"];

#[test]
fn all_her_files_hold_at_once_and_after_a_restart() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").start();
    for (at, name) in HERS.iter().enumerate() {
        gate.edit(&format!("journals/{name}"), format!("users = ['troll{at}']"));
    }
    let all_hold = |gate: &Gate| {
        for troll in (0..HERS.len()).map(|at| format!("troll{at}")) {
            assert!(is_banned(gate, "alice", &troll) && !is_banned(gate, "bob", &troll), "{troll}");
        }
        wait_all_well(gate);
    };
    all_hold(&gate);
    let gate = gate.kill().start();
    all_hold(&gate);
    remove(&gate, "alice.txt");
    wait_until("the ban to lift", || !is_banned(&gate, "alice", "troll1"));
    assert!(is_banned(&gate, "alice", "troll0") && is_banned(&gate, "alice", "troll2"));
}

#[test]
fn a_rename_leaves_no_moment_without_the_ban() {
    let upstream = Upstream::start();
    // It takes over half of her quota, and some time to read.
    let long: String = (0..20_000).map(|at| format!("[[ban]]\nuser = 'u{at:06}'\n")).collect();
    let long = format!("{long}#{}", "-".repeat(4 << 20));
    for text in ["users = ['u000007']", &long] {
        let gate = site(&upstream, "").with("journals/alice.toml", text).start();
        let load = Load::expecting(503, gate.get("/~alice").user("u000007"));
        rename(&gate, "alice.toml", "alice.txt");
        gate.says("alice.toml was deleted");
        assert!(is_banned(&gate, "alice", "u000007"));
        load.finish();
    }
}

#[test]
fn a_broken_file_takes_its_last_good_version_to_its_new_name() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/alice.toml", "users = ['troll']").start();
    gate.save("journals/alice.toml", "{\\rtf1 troll}");
    alice_is_told(&gate, "still banned");
    rename(&gate, "alice.toml", "alice.txt");
    gate.says("alice.toml was deleted");
    assert!(is_banned(&gate, "alice", "troll"));

    let folder = gate.kill();
    rename(&folder, "alice.txt", "alice.toml.txt");
    folder.run("check").refused("still banned");
    assert!(is_banned(&folder.start().kill().start(), "alice", "troll"));
}

#[test]
fn a_last_good_version_means_the_same_under_another_extension() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/alice.txt", "troll\nips = ['192.0.2.1']").start();
    gate.save("journals/alice.txt", "{\\rtf1 troll}");
    alice_is_told(&gate, "still banned");
    rename(&gate, "alice.txt", "alice.toml");
    gate.says("alice.txt was deleted");
    assert!(is_banned(&gate, "alice", "troll"));
    assert!(is_banned(&gate.kill().start(), "alice", "troll"));
}

#[test]
fn a_broken_file_with_a_copy_of_its_own_takes_none_from_a_deleted_one() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "").with("journals/alice.toml", "troll");
    let folder = folder.with("journals/alice.txt", "pest\nthis and that").start().kill();
    remove(&folder, "alice.txt");
    let gate = folder.with("journals/alice.toml", "{\\rtf1 troll}").start();
    assert!(is_banned(&gate, "alice", "troll") && !is_banned(&gate, "alice", "pest"));
}

#[test]
fn a_toml_file_holds_for_the_journal_that_it_names_and_she_is_told() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").start();
    for journal in ["alice.toml", "alice.txt", "alice (1)", "alice copy"] {
        gate.edit(&format!("journals/{journal}.toml"), "users = ['troll']");
        assert!(is_banned(&gate, &journal.replace(' ', "%20"), "troll"), "{journal}");
        assert!(!is_banned(&gate, "alice", "troll"), "{journal}");
        alice_is_told(&gate, &format!("{journal}.toml"));
        assert!(!gate.get("/c").user("alice").send().body.contains("troll"));
    }
}

#[test]
fn a_doubled_extension_is_hers_where_no_name_has_a_dot() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "name_alphabet = 'a-z0-9_'")
        .with("journals/alice.toml.toml", "users = ['troll']")
        .with("journals/alice.txt.toml", "users = ['pest']")
        .start();
    assert!(is_banned(&gate, "alice", "troll") && is_banned(&gate, "alice", "pest"));
    wait_all_well(&gate);
    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("0-9_", "0-9_."));
    assert!(!is_banned(&gate, "alice", "troll") && is_banned(&gate, "alice.toml", "troll"));
    alice_is_told(&gate, "alice.toml.toml");
}

#[test]
fn a_txt_file_takes_no_journal_from_the_owner_of_a_toml_file() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/Alice.toml", "users = ['alice']").start();
    gate.edit("journals/alice.txt", "#");
    // An owner passes the bans of her own journal.
    let owner_is_unchanged = |gate: &Gate| {
        assert!(!is_banned(gate, "alice", "Alice") && is_banned(gate, "alice", "alice"));
    };
    owner_is_unchanged(&gate);
    let gate = gate.kill().start();
    owner_is_unchanged(&gate);
    rename(&gate, "Alice.toml", "alice.toml");
    wait_until("the new owner", || !is_banned(&gate, "alice", "alice"));
}

#[test]
fn her_files_share_one_quota() {
    let upstream = Upstream::start();
    let padded = |user: &str| format!("users = ['{user}']\n#{}", "-".repeat(5 << 20));
    let gate = site(&upstream, "").with("journals/alice.txt", padded("troll")).start();
    gate.save("journals/alice.toml", padded("pest"));
    alice_is_told(&gate, "larger than their limit of 8 MiB");
    let gate = gate.kill().start();
    assert!(is_banned(&gate, "alice", "troll") && !is_banned(&gate, "alice", "pest"));
    gate.edit("journals/bob.txt", padded("pest"));
    gate.edit("journals/alice.txt", "users = ['troll']");
    wait_until("her other file", || is_banned(&gate, "alice", "pest"));
    wait_all_well(&gate);
}

#[test]
fn a_doubled_extension_brings_no_quota_of_its_own() {
    let upstream = Upstream::start();
    let padded = |user: &str| format!("users = ['{user}']\n#{}", "-".repeat(5 << 20));
    let folder = site(&upstream, "name_alphabet = 'a-z'");
    let gate = folder.with("journals/alice.toml", padded("troll")).start();
    gate.save("journals/alice.toml.toml", padded("pest"));
    alice_is_told(&gate, "larger than their limit of 8 MiB");
    assert!(is_banned(&gate, "alice", "troll") && !is_banned(&gate, "alice", "pest"));
}

#[test]
fn a_file_that_is_named_for_what_it_holds_is_reported() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").start();
    for name in
        ["alice blocklist.txt", "Alice's bans.txt", "banned-alice.toml", "alice.tx", "alicetxt"]
    {
        gate.save(&format!("journals/{name}"), "troll");
        wait_until(name, || top_of_console(&gate, "alice").contains("notice bad"));
        assert_has(&gate.run("check").out, name);
        remove(&gate, name);
        wait_until("the notice to go", || !top_of_console(&gate, "alice").contains("notice bad"));
    }
    gate.save("journals/blocklist.txt", "troll");
    assert_has(&gate.run("check").out, "hold only on a journal called `blocklist`");
}

#[test]
fn a_journal_has_a_limited_number_of_files() {
    let upstream = Upstream::start();
    let (folder, name) = (site(&upstream, ""), |at| format!("alice{}.txt", " ".repeat(at)));
    (0..32).for_each(|at| folder.save(&format!("journals/{}", name(at)), "users = ['troll']"));
    let gate = folder.start();
    gate.save("journals/Alice.txt", "users = ['pest']");
    gate.says("Alice.txt: the journal has more than 32 files");
    let gate = gate.kill().start();
    assert!(is_banned(&gate, "alice", "troll") && !is_banned(&gate, "alice", "pest"));
    remove(&gate, &name(1));
    wait_until("the new file", || is_banned(&gate, "alice", "pest"));
}

#[test]
fn any_other_file_is_named_to_its_owner_and_the_moderators_alone() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").start();
    let names = "alice|alice.toml.rtf|alice.docx|alice.csv|alice.tml|~alice.toml|alice (2).rtf";
    for name in names.split('|') {
        gate.save(&format!("journals/{name}"), "users = ['troll']");
        gate.says(&format!("warning: journals/{name}: it bans nobody"));
        alice_is_told(&gate, name);
        assert_has(&top_of_console(&gate, "sam"), &format!("journals/{name}"));
        assert!(!top_of_console(&gate, "bob").contains("alice"));
        remove(&gate, name);
        wait_all_well(&gate);
    }
    fs::create_dir(gate.path("journals/alice")).unwrap();
    fs::write(gate.path("journals").join(OsStr::from_bytes(b"alice.\xe9.txt")), "").unwrap();
    fs::write(gate.path("journals").join(OsStr::from_bytes(b"zo\xeb.txt")), "").unwrap();
    gate.save("journals/alice.smith.docx", "");
    let gate = gate.kill().start();
    alice_is_told(&gate, "it is a folder");
    assert_has(&top_of_console(&gate, "zoë"), "letters of its name cannot be read");
    assert!(!top_of_console(&gate, "alice").contains("smith"));
    assert_has(&top_of_console(&gate, "alice.smith"), "alice.smith.docx");
    gate.run("check").ok();
}

#[test]
fn leftovers_and_files_that_the_configuration_names_are_nobodys() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "name_alphabet = 'a-z'\nfeeds = ['journals/drop.txt']")
        .with("journals/drop.txt", "192.0.2.1");
    for name in [".DS_Store", "alice.toml~", "#alice.txt#", "~$alice.docx", "Thumbs.db", "4913"] {
        folder.save(&format!("journals/{name}"), "?");
    }
    assert_has(&folder.run("check").ok().out, "1 ban from 4 sources, 0 errors, 0 warnings");
}

#[test]
fn a_flood_of_stray_files_crowds_out_no_other_owners() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "").with("journals/bob.docx", "");
    (0..200).for_each(|at| folder.save(&format!("journals/alice ({at}).docx"), ""));
    let gate = folder.start();
    assert_eq!(top_of_console(&gate, "alice").matches(".docx").count(), 20);
    assert_has(&top_of_console(&gate, "bob"), "bob.docx");
    assert_eq!(gate.run("check").ok().out.matches(".docx").count(), 201);
}
