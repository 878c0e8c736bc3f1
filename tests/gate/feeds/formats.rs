//! What `check` and `explain` make of each kind of feed.

use super::*;

/// `more` follows the source in the feed's table.
fn with_text(text: &str, more: &str) -> Folder {
    let feeds = format!("feeds = [{{ source = 'list'{more} }}]");
    diary(&Upstream::down(), &feeds, "").with("list", text)
}

/// The line of the feed that bans the address.
fn banned_by(folder: &Folder, address: &str) -> Option<String> {
    let told = folder.run_with("explain --json http://diary.example/ --ip", &[address]).json();
    (told["verdict"] == "block").then(|| told["source"].as_str().unwrap().to_owned())
}

fn checked(folder: &Folder) -> String {
    let ran = folder.run("check").ok();
    ran.out + &ran.err
}

#[test]
fn a_network_is_banned_to_its_last_address_however_it_is_written() {
    for text in [
        "ripencc|*|ipv4|*|1|summary\nripencc|ZZ|ipv4|203.0.113.0|256|20100712|allocated\n",
        "Acme:192.0.2.0-192.0.2.9\ngeo loc:203.0.113.0-203.0.113.255\n",
        "192.0.2.1\nOrder Of Things:203.0.113.0-203.0.113.255\n",
        "192.0.2.1\n203.0.113.0 0.0.0.255\n",
        "id,source,ip,reason,action\n1,lists,Range:203.0.113.0/24,spam,ban\n",
        "[\n{\"network\":\"203.0.113.0\",\"mask\":\"255.255.255.0\",\"cidr\":\"203.0.113.0/24\"}]",
        "{\"networkFeatures\":[\"API\"],\n\"addressPrefixes\":[\"203.0.113.0/24\"]}",
    ] {
        let folder = with_text(text, "");
        assert!(!checked(&folder).contains("skipped"), "{text}");
        assert_eq!(banned_by(&folder, "203.0.113.255").as_deref(), Some("list:2"), "{text}");
        assert_eq!(banned_by(&folder, "203.0.114.0"), None, "{text}");
    }
}

#[test]
fn a_word_list_with_one_address_is_refused() {
    let words = "admin\nlogin\n".repeat(50);
    with_text(&format!("{words}:: blog\n"), "").run("check").refused("a list of words");
    with_text(&format!("{words}192.0.2.1\n"), "").run("check").refused("almost nothing in it");
}

#[test]
fn a_table_with_only_a_header_bans_nobody() {
    assert_has(&checked(&with_text("ip,reason\n", "")), "list: 0 bans");
}

#[test]
fn a_feed_that_loses_much_says_how_much_once() {
    let folder = with_text(&"192.0.2.1\n192.0.2.2\nads.example\n".repeat(300), "");
    let said = checked(&folder);
    assert_has(&said, "list:3: `ads.example` is skipped, and so are others, 300 of 900 lines");
    assert_eq!(said.matches("skipped").count(), 1, "{said}");
    assert!(banned_by(&folder, "192.0.2.2").is_some());
}

#[test]
fn an_unclear_table_needs_a_column_that_it_has() {
    let table = "here,there,why\n192.0.2.9,192.0.2.1,spam\n";
    with_text(table, "").run("check").refused("give the feed a `column`");
    with_text(table, ", column = 'ip'").run("check").refused("`here`, `there`, `why`");
    for more in [", format = 'csv', column = 'There'", ", column = 2"] {
        let folder = with_text(table, more);
        assert_eq!(banned_by(&folder, "192.0.2.1").as_deref(), Some("list:2"));
        assert_eq!(banned_by(&folder, "192.0.2.9"), None);
    }
}

#[test]
fn another_encoding_is_named_only_if_the_feed_is_refused() {
    let folder = with_text("", "").with("list", b"Caf\xe9:203.0.113.0-203.0.113.255\n");
    let said = checked(&folder);
    assert_has(&said, "list: 1 ban");
    assert!(!said.contains("UTF-8"), "{said}");
    // In Shift JIS, the second byte of a letter may be a backslash.
    folder.save("list", b"[{\"ip\":\"192.0.2.1\",\"note\":\"\x95\\x\"}]");
    folder.run("check").refused("not UTF-8");
}

#[test]
fn check_counts_the_bans_of_a_url_that_no_gate_has_fetched() {
    let publisher = Publisher::of(response(200, "", LIST));
    let folder = with_feed(&Upstream::start(), &publisher.url("/"), "");
    assert_has(&folder.run("check").ok().out, "ok: 3 bans");
}
