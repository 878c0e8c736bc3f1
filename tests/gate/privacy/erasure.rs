//! What has lapsed leaves no trace in the state folder or the database.

use std::fs;
use std::path::Path;

use memchr::memmem;

use super::*;

on_both!(
    Site::on;
    what_lapses_is_erased_and_a_banned_address_goes_with_its_ban,
    what_a_flood_pushes_out_is_erased,
    turning_the_features_off_erases_their_addresses,
    what_lapses_while_no_gate_runs_is_erased_at_the_start,
);

const SHORT: [(&str, &str); 2] = [("'24h'", "'1s'"), ("'7d'", "'1s'")];

fn bytes_under(path: &Path) -> Vec<u8> {
    match fs::read_dir(path) {
        Ok(folder) => folder.flatten().flat_map(|entry| bytes_under(&entry.path())).collect(),
        Err(_) if path.is_file() => fs::read(path).unwrap_or_default(),
        Err(_) => Vec::new(),
    }
}

/// Waits until, of `addresses`, the state folder and the database hold just those `kept`.
#[track_caller]
fn wait_kept(site: &Site, addresses: &[&str], kept: &[&str]) {
    let found_in = |bytes: &[u8]| -> Vec<_> {
        let is_there = |address: &&str| memmem::find(bytes, stem(address).as_bytes()).is_some();
        addresses.iter().copied().filter(is_there).collect()
    };
    let mut last = None;
    wait_until(&format!("just {kept:?} to be kept"), || {
        let files = bytes_under(&site.path("state"));
        let rows = site.postgres.as_ref().map(Postgres::dump).unwrap_or_default().into_bytes();
        let found = [found_in(&files), found_in(&rows)];
        if last.replace(found.clone()).as_ref() != Some(&found) {
            eprintln!("in files, and in rows: {found:?}");
        }
        found_in(&[files, rows].concat()) == kept
    });
}

/// Plants every kind of address, and sees that the search for them works.
fn plant_all(site: &Site) -> (Vec<&'static str>, [Value; 2]) {
    let ([_, ipv4], [_, ipv6]) = (IPV4.plant(site, "troll"), IPV6.plant(site, "pest"));
    let all = [IPV4.all(), IPV6.all()].concat();
    wait_kept(site, &all, &all);
    (all, [ipv4, ipv6])
}

const BANNED_BY_LABEL: [&str; 2] = [IPV4.banned_by_label, IPV6.banned_by_label];

fn what_lapses_is_erased_and_a_banned_address_goes_with_its_ban(site: Site) {
    let (all, banned) = plant_all(&site);
    let [lifted, ending] =
        banned.map(|post| format!("/v1/bans?scope=diary/alice&visitor={}", code(&post)));
    site.change(&SHORT);
    wait_kept(&site, &all, &BANNED_BY_LABEL);
    assert_eq!(IPV4.all().map(|address| site.visit(address).status()), [200, 200, 200, 503]);
    assert_eq!(site.root.request("DELETE", &lifted).status(), 200);
    wait_kept(&site, &all, &BANNED_BY_LABEL[1..]);
    assert_eq!(site.root.request("PATCH", &ending).body(r#"{"for": "1ms"}"#).status(), 200);
    wait_kept(&site, &all, &[]);
}

fn what_a_flood_pushes_out_is_erased(site: Site) {
    // These make erasure quick, and let nothing of alice's lapse.
    site.change(&[("recent_posts = '2d'", "recent_posts = '10s'")]);
    let (all, _) = plant_all(&site);
    let mut client = Connection::to(site.address);
    for number in 0..250 {
        client.send(&site.comment(&format!("2001:db8:b:{number}::1")));
    }
    (0..8)
        .for_each(|number| _ = site.visit(&format!("2001:db8:c:{number}::1")).user("troll").send());
    let kept = [
        IPV4.posted_from_by_name,
        IPV4.banned_by_label,
        IPV6.autoblocked,
        IPV6.posted_from_by_name,
        IPV6.banned_by_label,
    ];
    wait_kept(&site, &all, &kept);
}

fn turning_the_features_off_erases_their_addresses(site: Site) {
    let (all, _) = plant_all(&site);
    site.change(&[
        ("autoblock = '24h'", ""),
        ("autoblock = '2d'", ""),
        ("recent_posts = '7d'\nposts =", "#"),
        ("recent_posts = '2d'\nposts =", "#"),
    ]);
    assert_eq!(IPV4.all().map(|address| site.visit(address).status()), [200, 200, 200, 503]);
    wait_kept(&site, &all, &BANNED_BY_LABEL);
}

fn what_lapses_while_no_gate_runs_is_erased_at_the_start(site: Site) {
    let (all, _) = plant_all(&site);
    let site = site.restart_after(|folder| {
        let config = folder.read("quietgate.toml");
        folder.save("quietgate.toml", config.replace("'24h'", "'1s'").replace("'7d'", "'1s'"));
    });
    wait_kept(&site, &all, &BANNED_BY_LABEL);
}

#[test]
fn a_gate_erases_its_copy_while_the_database_is_down() {
    let mut site = Site::on(Some(Postgres::start()));
    let (all, _) = plant_all(&site);
    let copied = [IPV4.autoblocked, IPV4.banned_by_label];
    // Dropping the database kills it.
    site.postgres = None;
    wait_kept(&site, &copied, &copied);
    site.change(&SHORT);
    wait_kept(&site, &all, &BANNED_BY_LABEL);
}

#[test]
fn nothing_is_kept_of_other_readers() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.visit(HIS).user("housemate").send();
    site.visit("198.51.100.77").user("reader").send();
    site.settle();
    wait_kept(&site, &[HIS, "housemate", "198.51.100.77", "reader"], &[HIS]);
}
