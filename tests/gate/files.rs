//! Files as people and programs really save them.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;

use crate::support::*;

#[test]
fn saves_by_rename_apply_and_strays_are_ignored() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    for last in 1..=3 {
        for stray in ["journals/.alice.toml.swp", "journals/alice.toml~", "journals/.#alice.toml"] {
            gate.save(stray, "ips = ['198.51.100.1']");
        }
        gate.edit("journals/alice.toml", format!("ips = ['192.0.2.{last}']"));
        assert_eq!(gate.get("/~alice").ip(&format!("192.0.2.{last}")).status(), 503);
        assert_eq!(gate.get("/~alice").ip(&format!("192.0.2.{}", last - 1)).status(), 200);
        assert_eq!(gate.get("/~alice").ip("198.51.100.1").status(), 200);
    }
    fs::remove_file(gate.path("journals/alice.toml")).unwrap();
    wait_until("the ban to lift", || gate.get("/~alice").ip("192.0.2.3").status() == 200);
}

#[test]
fn a_config_map_is_followed() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "", "").with("..0/global.toml", "#");
    fs::remove_file(folder.path("global.toml")).unwrap();
    symlink("..0", folder.path("..data")).unwrap();
    symlink("..data/global.toml", folder.path("global.toml")).unwrap();
    let gate = folder.start();
    for version in 1..=2 {
        gate.save(&format!("..{version}/global.toml"), format!("ips = ['192.0.2.{version}']"));
        symlink(format!("..{version}"), gate.path("..data_tmp")).unwrap();
        fs::rename(gate.path("..data_tmp"), gate.path("..data")).unwrap();
        fs::remove_dir_all(gate.path(&format!("..{}", version - 1))).unwrap();
        wait_blocked(&gate, "/", &format!("192.0.2.{version}"));
    }
}

#[test]
fn the_middle_of_a_save_lifts_no_ban() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").with("diary.toml", "ips = ['203.0.113.7']").start();
    let load = Load::expecting(503, gate.get("/").ip("203.0.113.7"));
    for last in 1..=5 {
        let mut file = fs::File::create(gate.path("diary.toml")).unwrap();
        // The pause is the fault under test.
        std::thread::sleep(std::time::Duration::from_millis(20));
        write!(file, "ips = ['203.0.113.7', '192.0.2.{last}']").unwrap();
        drop(file);
        wait_blocked(&gate, "/", &format!("192.0.2.{last}"));
    }
    load.finish();
}

#[test]
fn a_broken_file_keeps_its_bans_across_a_restart_and_touches_nobody_else() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").with("journals/alice.toml", "ips = '192.0.2.1'").start();
    gate.save("journals/alice.toml", "# mine\nips = ['192.0.2.1");
    gate.says("warning: journals/alice.toml:2:");
    let gate = gate.kill().start();
    gate.says("warning: journals/alice.toml:2:");
    gate.edit("journals/bob.toml", "ips = ['192.0.2.2']");
    assert_eq!(gate.get("/~alice").ip("192.0.2.1").status(), 503);
    assert_eq!(gate.get("/~bob").ip("192.0.2.2").status(), 503);
}

#[test]
fn feeds_of_mixed_lines_and_tables_are_read() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "feeds = ['feed']", "").with("feed", "#").start();
    let lines = "192.0.2.0/24 ; note\r\n198.51.100.7 # note\r\ndeny 203.0.113.0/24;\r\njunk\r\n";
    let feeds: [(&str, &[&str], &str); 4] = [
        (lines, &["192.0.2.9", "198.51.100.7", "203.0.113.9"], "198.51.100.8"),
        (r#""203.0.113.7","12","2026-01-02 03:04:05""#, &["203.0.113.7"], "203.0.113.8"),
        ("n,ipAddress\n1,192.0.2.1\n2,192.0.2.3\n", &["192.0.2.1", "192.0.2.3"], "192.0.2.2"),
        ("203.0.113.0\t203.0.113.255\t24\ttext", &["203.0.113.0", "203.0.113.99"], "192.0.2.1"),
    ];
    for (text, banned, free) in feeds {
        gate.edit("feed", text);
        assert!(banned.iter().all(|ip| gate.get("/").ip(ip).status() == 503), "{text}");
        assert_eq!(gate.get("/").ip(free).status(), 200, "{text}");
    }
    gate.says("warning: feed:4:");
}

#[test]
fn encodings_and_slips_read_as_the_clean_file() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "feeds = ['feed']", JWT).with("feed", "#").start();
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| encoding_rs::WINDOWS_1252.encode(text).0.into(),
    ];
    for (at, encode) in encodings.iter().enumerate() {
        gate.edit("diary.toml", encode(&format!("users = ['zoë{at}']")));
        gate.edit("feed", encode(&format!("# café\r\n192.0.2.{at}\r\n")));
        assert_eq!(gate.get("/").user(&format!("zoë{at}")).status(), 503);
        assert_eq!(gate.get("/").ip(&format!("192.0.2.{at}")).status(), 503);
    }
    for entry in ["\" 203.0.113.7 \"", "'203.0.113.*'", "'203.0.113.7:51008'", "“203.0.113.7”"]
    {
        gate.edit("diary.toml", format!("ips = [{entry}]\nusers = ['@troll']"));
        assert_eq!(gate.get("/").ip("203.0.113.7").status(), 503, "{entry}");
        assert_eq!(gate.get("/").user("troll").status(), 503);
    }
}

#[test]
fn huge_files_pipes_and_links_outside_are_refused_by_name() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").with("outside.toml", "ips = ['192.0.2.9']").start();
    fs::File::create(gate.path("journals/huge.toml")).unwrap().set_len(1 << 30).unwrap();
    let pipe = std::process::Command::new("mkfifo").arg(gate.path("journals/pipe.toml")).status();
    assert!(pipe.unwrap().success());
    symlink("../outside.toml", gate.path("journals/link.toml")).unwrap();
    let check = |gate: &Gate, address: &str| {
        gate.says("journals/huge.toml: the file is larger");
        gate.says("journals/pipe.toml: it is not a regular file");
        gate.says("journals/link.toml: it links to somewhere outside");
        gate.edit("journals/bob.toml", format!("ips = '{address}'"));
        assert_eq!(gate.get("/~bob").ip(address).status(), 503);
        assert_eq!(gate.get("/~link").ip("192.0.2.9").status(), 200);
    };
    check(&gate, "192.0.2.1");
    check(&gate.kill().start(), "192.0.2.2");
}

#[test]
fn the_configuration_is_followed_and_a_broken_one_changes_nothing() {
    let (old, new) = (Upstream::start(), Upstream::with(|_| Some(raw_response(200, "", "new"))));
    let gate = diary(&old, "", "").start();
    let load = Load::expecting(200, gate.get("/"));
    let config = gate.read("quietgate.toml").replace(&old.url(), &new.url());
    gate.save("quietgate.toml", config.replace("upstream", "upsteam"));
    gate.says("did you mean `upstream`?");
    assert_eq!(gate.get("/").send().body, "hello");
    gate.edit("quietgate.toml", config);
    assert_eq!(gate.get("/").send().body, "new");
    load.finish();
}

#[test]
fn a_named_file_that_is_missing_stops_the_start_unless_it_has_a_copy() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "feeds = ['feed']", "");
    folder.run("run").refused("feed: the file does not exist");
    let folder = folder.with("feed", "192.0.2.1").start().kill();
    fs::remove_file(folder.path("feed")).unwrap();
    assert_eq!(folder.start().get("/").ip("192.0.2.1").status(), 503);
}

#[test]
fn a_journals_folder_that_goes_away_lifts_nothing_until_it_is_back() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").with("journals/alice.toml", "ips = '192.0.2.1'").start();
    fs::rename(gate.path("journals"), gate.path("away")).unwrap();
    gate.says("journals is gone");
    let gate = gate.kill().start();
    assert_eq!(gate.get("/~alice").ip("192.0.2.1").status(), 503);
    fs::remove_file(gate.path("away/alice.toml")).unwrap();
    fs::rename(gate.path("away"), gate.path("journals")).unwrap();
    wait_until("the deletion", || gate.get("/~alice").ip("192.0.2.1").status() == 200);
}

#[test]
fn a_term_that_cannot_be_read_never_lifts_its_ban() {
    let upstream = Upstream::start();
    let mut gate = diary(&upstream, "", JWT).start();
    for term in ["until = \"01/02/2027\"", "posting_only = \"true\"", "until = 01/02/2027"] {
        gate.edit("journals/alice.toml", format!("[[ban]]\nuser = 'troll'\n{term}"));
        assert_eq!(gate.get("/~alice").user("troll").status(), 503, "{term}");
        gate.run("check").refused("journals/alice.toml:3: this ban");
        gate = gate.kill().start();
        assert_eq!(gate.get("/~alice").user("troll").status(), 503, "{term}");
    }
}

#[test]
fn a_full_file_takes_at_most_ten_times_its_size() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", JWT).start();
    let text: String = (0..330_000).map(|at| format!("[[ban]]\nuser = 'u{at:06}'\n")).collect();
    let before = gate.memory("VmHWM");
    gate.edit("journals/alice.toml", &text);
    assert_eq!(gate.get("/~alice").user("u329999").status(), 503);
    let more = gate.memory("VmHWM") - before;
    assert!(more < 10 * text.len(), "{more} bytes for a file of {}", text.len());
}

#[test]
fn a_last_good_copy_that_could_not_be_written_shows_in_health_until_it_is() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, ADMIN, "").start();
    let obstacle = gate.path("state/last-good-v1/journals/diary/alice.toml");
    fs::create_dir(&obstacle).unwrap();
    gate.edit("journals/alice.toml", "ips = '192.0.2.1'");
    wait_until("health", || gate.admin("/healthz").send().body.contains("last good copies"));
    fs::remove_dir(obstacle).unwrap();
    wait_until("health", || gate.admin("/healthz?strict").status() == 200);
    let gate = gate.kill().with("journals/alice.toml", "ips = [").start();
    assert_eq!(gate.get("/~alice").ip("192.0.2.1").status(), 503);
}
