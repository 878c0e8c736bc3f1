//! Plain lists, and what only looks like one.

use super::{assert_imports, assert_refused, import_with};

#[test]
fn an_owner_s_plain_list_bans_its_names_and_addresses() {
    for text in [
        "# mine\ntroll\nMary Ann  # rude\n203.0.113.7\n2001:db8::1\n",
        "troll, Mary Ann, 203.0.113.7, 2001:db8::1",
        "203.0.113.7,2001:db8::1\ntroll,Mary Ann\n",
        "# names, addresses\ntroll, Mary Ann\n203.0.113.7, 2001:db8::1\n",
    ] {
        assert_imports(text, &["~troll", "~Mary Ann", "203.0.113.7", "2001:db8::/64"], &[]);
    }
    assert_imports("troll, pest\nbob, user\n", &["~troll", "~pest", "~bob", "~user"], &[]);
    assert_imports("troll\nuser\nname\n", &["~troll", "~user", "~name"], &[]);
}

#[test]
fn a_blocklist_with_slips_bans_whom_the_gate_would() {
    for text in [
        "users = [troll, pest]",
        "usres = ['troll', 'pest']",
        "- troll\n- pest (rude)",
        "Users\ntroll\npest\nAllowed:\ncarol",
        "Users: troll, pest",
        "users = troll\nusers = \"pest\"",
    ] {
        let imported = import_with(text, "");
        assert!(imported.code == 0 && imported.bans == ["~pest", "~troll"], "{imported:?}");
    }
    assert!(import_with("https://diary.example/~troll\n", "").bans.contains(&"~troll".into()));
}

#[test]
fn domains_prose_and_a_feed_s_words_are_no_names() {
    assert_refused("ads.example\nspam.example\n", "--names");
    assert_refused(
        "Dear all,\nthese are the people whom I would rather not see.\nThey have been rude to me for a long time.\n",
        "--names",
    );
    let addresses: String = (1..=200).map(|last| format!("192.0.2.{last}\n")).collect();
    for text in [
        &format!("Updated daily\n{addresses}END\n"),
        "192.0.2.1\nads.example\nspam.example\n",
        "192.0.2.1,Spam\n192.0.2.2\n192.0.2.3, Scraper\n",
        "allow 192.0.2.1;\ndeny all;",
        "*filter\n-A INPUT -s 192.0.2.1 -j ACCEPT\n",
        "a,b,c\n192.0.2.9,192.0.2.1,x\n",
        "192.0.2.1,12,2026-01-02\n",
        "Order allow,deny\nAllow from all\nDeny from 192.0.2.1\n",
        "ExitNode AB\nPublished 2024-03-11 13:07:19\nExitAddress 192.0.2.1 2024-03-12 08:10:51\n",
    ] {
        let bans = import_with(text, "").bans;
        assert!(bans.iter().all(|ban| !ban.starts_with('~')), "{text}: {bans:?}");
    }
}

#[test]
fn a_long_list_of_words_has_no_headings() {
    let words: String = (0..100).map(|at| format!("word{at}\n")).collect();
    assert_eq!(import_with(words + "users\ncomment\nowner\n", "").bans.len(), 103);
}

#[test]
fn the_names_flag_takes_each_line_as_it_is() {
    assert!(import_with("troll\n[clan]bob\n", "").said.contains("add --names"));
    assert_eq!(
        import_with("user\nads.example\na, b\n", "--names").bans,
        ["~a, b", "~ads.example", "~user"]
    );
}

#[test]
fn addresses_under_a_category_or_a_network_s_name_are_a_feed() {
    for text in
        ["sshd|192.0.2.0/24\nsshd|203.0.113.7\n", "Acme,192.0.2.0/24\nBolt,203.0.113.7/32\n"]
    {
        assert_imports(text, &["192.0.2.0/24", "203.0.113.7"], &["`column 1` is left out"]);
    }
}
