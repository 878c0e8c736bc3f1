//! Tables that people make, and that other programs export.

use super::{assert_imports, assert_refused, import_with};

#[test]
fn a_header_is_no_name_and_a_reason_is_no_name() {
    assert_imports("user,reason\ntroll,Rude\n", &["~troll||Rude"], &[]);
    for header in [
        "username",
        "\"User Name\"",
        "Banned accounts\n\nUser",
        "sep=,\nUSERS",
        "Bans\nuser",
        "Usernames to ban",
        "Sheet1\nusername",
    ] {
        assert_imports(&format!("{header}\ntroll\n\"j.doe\"\n"), &["~troll", "~j.doe"], &[]);
    }
    assert_imports("user,reason\n", &[], &[]);
    assert_imports("handle\ntroll\n", &["~troll"], &["file:1: `handle` is taken for a header"]);
    assert_imports("Nick\ntroll\n", &["~Nick", "~troll"], &[]);
    assert_imports("Users\ntroll\nIP\n192.0.2.1", &["~troll", "192.0.2.1"], &["file:3: `IP` is"]);
    assert_imports("attacker,hits\n192.0.2.1,5\n", &["192.0.2.1"], &["`hits` is left out"]);
    assert_imports("user,karma\nhttps://diary.example/~troll\n", &["~troll"], &["`karma`"]);
    assert_refused("culprit,reason,until\ntroll,Rude,\n", "name a column `user` or `ip`");
}

#[test]
fn a_column_may_be_named_in_several_words() {
    for who in ["Forum username", "User to ban", "IP / Username", "user/ip", "Name or IP address"] {
        assert_imports(
            &format!(
                "{who},Reason for the ban,Date of expiry,Mod username\ntroll,Rude,2127-01-31,sam\n"
            ),
            &["~troll||Rude|2127-02-01T00:00:00Z"],
            &["`Mod username` is left out"],
        );
    }
    assert_imports("my_username\ntroll\n", &["~my_username", "~troll"], &[]);
}

#[test]
fn a_row_with_a_name_and_an_address_bans_both() {
    assert_imports(
        "username,ip,reason\ntroll,203.0.113.7,Rude\npest,,\n,192.0.2.10-20,Bot\nx,\"192.0.2.1, 2001:db8::1\"",
        &[
            "~troll||Rude",
            "203.0.113.7||Rude",
            "~pest",
            "192.0.2.10-192.0.2.20||Bot",
            "~x",
            "192.0.2.1",
            "2001:db8::/64",
        ],
        &[],
    );
}

#[test]
fn a_name_is_read_as_it_was_meant_or_is_pointed_out() {
    assert_imports(
        "user,ip\n~troll\n'pest'\n“Mary Ann”\n~2026-12345-67\nNan,192.0.2.1\nNaN,192.0.2.2\n?,192.0.2.3\n",
        &[
            "~troll",
            "~pest",
            "~Mary Ann",
            "~~2026-12345-67",
            "~Nan",
            "192.0.2.1",
            "192.0.2.2",
            "192.0.2.3",
        ],
        &[],
    );
    for name in ["troll / pest", "troll and pest", "troll (old)", "u/troll"] {
        let text = format!("user,reason\n{name},\n");
        assert_imports(&text, &[&format!("~{name}")], &["is taken for one user's name"]);
    }
    assert_imports(
        "name,ip,by\ntroll,192.0.2.1\npest\n",
        &["~troll", "~pest", "192.0.2.1"],
        &["`by`"],
    );
}

#[test]
fn a_table_is_the_same_however_it_is_laid_out() {
    for text in [
        "user,scope,reason\ntroll,diary,Rude\npest,diary/alice\n",
        "sep=;\r\nOur bans;;\r\n;;\r\nReason;Scope;Banned User\r\nRude;Diary;troll\r\n;diary/alice;pest\r\n;;",
        "NICK\tSite\tJournal\tComment\ntroll\tdiary\t\tRude\npest\tdiary\talice\tNULL\n",
        "| user | scope | why |\n|---|---|---|\n| troll | diary | Rude |\n| pest | diary/alice | |\n",
        "| user | scope | why |\n|:-|-:|--|\n| troll | diary | Rude |\n| pest | diary/alice | |\n",
        "╭──┬──╮\n│ user │ scope │ why │\n├──┼──┤\n│ troll │ diary │ Rude │\n│ pest │ diary/alice │ │\n╰──┴──╯",
        "ip; user; scope; reason\n; troll; diary; Rude\n; pest; diary/alice;\n",
        "\"user,scope,reason\"\n\"troll,diary,\"\"Rude\"\"\"\npest,diary/alice\n",
        "```csv\nuser, scope, reason\ntroll, diary, \"Rude\"\n\n# a note\nuser, scope, reason\npest, diary/alice\n```",
        "# user,scope,reason\ntroll,diary,Rude\nscope,username\ndiary/alice,pest\n",
        r#"[{"User":"troll","scope":"diary","note":"Rude"}, {"username":"pest","scope":"diary/alice"},]"#,
        r#"{"bannedUsers":[{"user":"troll","scope":"diary","note":"Rude"},{"user":"pest","scope":"diary/alice"}]}"#,
        "{\"name\":\"troll\",\"scope\":\"diary\",\"reason\":\"Rude\"}\n{\"name\":\"pest\",\"scope\":\"diary/alice\"}",
    ] {
        assert_imports(text, &["~troll|diary|Rude", "~pest|diary/alice"], &[]);
    }
}

#[test]
fn what_is_left_out_is_named() {
    let cases: [(_, &[_], _); 7] = [
        ("user,Banned by,karma\ntroll,sam,\n", &["~troll"], "`Banned by`, `karma` are left out"),
        ("name,username\nTom Roll,troll\n", &["~troll"], "`name` is left out"),
        ("user,reason\ntroll,Rude,again\n", &["~troll||Rude"], "`column 3` is left out"),
        ("name,cidr,country\nAcme,192.0.2.0/24,AQ\n", &["192.0.2.0/24"], "`name`, `country` are"),
        (
            "203.0.113.7,Spam,2127-01-31\n192.0.2.1,Bot,\n",
            &["203.0.113.7", "192.0.2.1"],
            "`column 2`, `column 3`",
        ),
        (
            r#"{"data":[{"ipAddress":"192.0.2.1","countryCode":"AQ"}]}"#,
            &["192.0.2.1"],
            "`countryCode` is",
        ),
        (
            r#"{"bans":[{"user":"troll"}],"allow":[{"user":"carol"}]}"#,
            &["~troll"],
            "`allow` is left out",
        ),
    ];
    cases.into_iter().for_each(|(text, bans, warning)| assert_imports(text, bans, &[warning]));
}

#[test]
fn no_number_of_bad_rows_hides_a_column_or_the_count() {
    let text = format!("ip,reason,karma\n{}192.0.2.1,Spam,1\n", "junk,Spam,1\n".repeat(150));
    let said = import_with(text, "").said;
    assert!(said.contains("`karma` is left out") && said.contains("150 refused"), "{said}");
}

#[test]
fn a_row_that_says_allow_is_never_banned() {
    for (column, ban, no_ban) in [
        ("action", "block", "Allow"),
        ("status", "active", "lifted"),
        ("Banned?", "TRUE", "no"),
        ("blocked", "x", ""),
        ("whitelisted", "0", "x"),
        ("unbanned_at", "", "2020-01-01"),
        ("is_suspended", "true", "false"),
        ("Still banned?", "yes", "no"),
        ("is_allowlisted", "false", "true"),
        ("state", "blocked", "active"),
        ("status", "Banned after a warning", "Pending"),
        ("status", "Active", "Ban lifted"),
        ("status", "banned - not lifted", "no longer banned"),
        ("action", "suspend_user", "unsuspend_user"),
    ] {
        let text = format!("user,{column}\ntroll,{ban}\ncarol,{no_ban}\n");
        assert_imports(&text, &["~troll"], &["file:3: this row is passed over"]);
    }
    assert_imports("user,what\ntroll,\ncarol,allow\n", &["~troll"], &["`what`", "passed over"]);
    assert_refused("user,action\ncarol,allow\n", "no row of it is a ban");
    assert_refused(r#"{"items":[{"user":"carol"}],"type":"allowlist"}"#, "not of bans");
}

#[test]
fn a_title_or_a_total_is_no_name() {
    for line in [
        "IP bans",
        "2025 bans,",
        "Spammers:",
        "Total: 2",
        "Total,2",
        "(1 row)",
        "1 row in set (0.00 sec)",
        "Exported on 2026-12-01 by sam",
    ] {
        let text = format!("user,reason\ntroll\n{line}\npest\n");
        assert_imports(&text, &["~troll", "~pest"], &["is taken for a title or a remark"]);
    }
    let names = ["~Mary Ann", "~banned_bob", "~block", "~total_1", "~Old Friends Club"];
    assert_imports(&format!("user,reason\n{}", names.join("\n").replace('~', "")), &names, &[]);
    assert_imports("user,reason\ntroll # rude\n", &["~troll"], &[]);
}

#[test]
fn the_rows_under_a_title_of_exceptions_are_no_bans() {
    for title in ["Allowed", "Unbanned users:,", "Do not ban"] {
        assert_imports(
            &format!("user,reason\ntroll\n{title}\nuser,reason\ncarol,Friend\nNot allowed\npest\n"),
            &["~troll", "~pest"],
            &["file:3:", "file:5: this row is passed over: it stands under line 3", "file:6:"],
        );
    }
    assert_imports("Banned users (no appeals please)\nuser,reason\ntroll\n", &["~troll"], &[]);
    assert_refused("Whitelist\nip,hits\n192.0.2.1,5\n", "no row of it is a ban");
}

#[test]
fn a_list_of_all_accounts_bans_only_those_that_are_marked() {
    let (bans, carol) = (["~troll", "~pest||||posting"], "file:4: this row is passed over");
    assert_imports(
        "username,active,suspended,silenced\ntroll,0,1,1\npest,1,0,1\ncarol,1,0,0\n",
        &bans,
        &["`active` is left out", carol],
    );
    assert_imports("user,status\ntroll,suspended\npest,silenced\ncarol,active\n", &bans, &[carol]);
    assert_imports("user,reason,muted\ntroll,,no\npest,,yes\n", &bans, &[]);
    assert_imports(
        "username,suspended_till,silenced_till\npest,,2127-01-31\n",
        &["~pest|||2127-02-01T00:00:00Z|posting"],
        &[],
    );
    assert_imports("user,type\ntroll,Ban evasion\npest,Spam\n", &["~troll", "~pest"], &["`type`"]);
    assert_eq!(import_with("user,banned\ntroll,2026-01-01\ncarol,no\n", "").bans, ["~troll"]);
    let many: String = (0..300).map(|at| format!("user{at},\n")).collect();
    assert_eq!(import_with(format!("user,banned\n{many}troll,x\n"), "").bans, ["~troll"]);
    assert_refused("user,banned\ncarol,\n", "no row of it is a ban");
}

#[test]
fn a_bad_row_costs_that_row_alone() {
    for (row, warning) in [
        (",300.0.113.7,Spam", "file:3: `300.0.113.7` is skipped"),
        (",,Spam", "file:3: this row names nobody"),
        ("1.2E+11,,Spam", "file:3: `1.2E+11` is skipped: a spreadsheet has changed"),
        ("#NAME?,,Spam", "file:3: `#NAME?,,Spam` is taken for a comment"),
        ("x;;Spam", "file:3: `x;;Spam` is skipped"),
        ("nick,why", "file:3: `nick,why` is taken for a header"),
    ] {
        let text = format!("user,ip,reason\ntroll\n{row}\npest\n");
        assert_imports(&text, &["~troll", "~pest"], &[warning]);
    }
    assert_imports(
        "reason,user\nRude, very,troll\nSpam,pest\n",
        &["~pest||Spam"],
        &["file:2:", "column 3"],
    );
    assert_imports("{\"user\":\"a\"}\n{\"user\":b}\n{\"user\":7}\n", &["~a", "~7"], &["file:2:"]);
    assert_refused("user,ip\n,junk\n", "1 refused");
}

#[test]
fn a_stray_quote_does_not_swallow_the_rows_below_it_in_silence() {
    let bans = ["~troll||\"Rude", "~pest||Spam", "~bot||a, b"];
    assert_imports(
        "user,reason\ntroll,\"Rude\npest,Spam\nbot,\"a, b\"\n",
        &bans,
        &["file:2: a quote"],
    );
    assert_imports(
        "user,reason\ntroll,\"Rude\npest,Spam\"\n",
        &["~troll||Rude\npest,Spam"],
        &["file:2: the lines up to 3 are one row"],
    );
}

#[test]
fn a_table_whose_columns_are_unclear_is_refused_with_the_fix() {
    for text in [
        "troll,Rude\npest,Spam\n",
        "troll, Rude\npest, Spams the comments\n",
        "troll,203.0.113.7,Rude\npest,192.0.2.1,Spam\n",
        "troll\t2127-01-31\n",
        "ipb_id\tipb_address\n1\tTroll\n2\t192.0.2.1\n",
        "Benutzer;Grund\ntroll;frech\n",
        "diary/alice,,203.0.113.7,,,true,sam,owner,2026-01-15T12:07:00Z\n",
        "#domain,#severity,#reject_media\nspam.example,suspend,false\n",
    ] {
        assert_refused(text, "add a first line that names the columns");
    }
    for text in [
        "user reason\ntroll Rude\n",
        "username  ip  reason\ntroll  192.0.2.1  Rude\n",
        "ip until\n192.0.2.1 2020-01-31\n",
        "SUBJECT    SCOPE        UNTIL (UTC)\n192.0.2.1  diary/alice  -\n",
    ] {
        assert_refused(text, "only spaces between its columns");
    }
}

#[test]
fn the_ban_lists_of_other_programs_keep_their_terms() {
    let end = "2127-01-31T12:00:00Z";
    // MediaWiki.
    assert_imports(
        r#"{"batchcomplete":"","query":{"blocks":[
            {"user":"Mary Ann","by":"Sam","expiry":"infinity","reason":"Vandal","rangestart":"0.0.0.0","rangeend":"0.0.0.0"},
            {"user":"192.0.2.0/24","by":"Sam","expiry":"2127-01-31T12:00:00Z","reason":"","rangestart":"192.0.2.0","rangeend":"192.0.2.255"}]}}"#,
        &["~Mary Ann||Vandal", &format!("192.0.2.0/24|||{end}")],
        &["`by`"],
    );
    // Twitch, and Discord.
    assert_imports(
        r#"{"data":[{"user_id":"1","user_login":"troll","user_name":"トロル","expires_at":"","reason":"Rude","moderator_login":"sam"}]}"#,
        &["~troll||Rude"],
        &["`user_id`, `user_name`, `moderator_login` are"],
    );
    assert_imports(
        r#"[{"reason":null,"user":{"id":"1","username":"troll"}}]"#,
        &["~troll"],
        &["`user.id`"],
    );
    // Mastodon.
    assert_imports(
        r#"[{"username":"carol","acct":"carol@social.example"}]"#,
        &["~carol@social.example"],
        &["`username`"],
    );
    // phpBB.
    assert_imports(
        "ban_id,ban_userid,ban_ip,ban_end,ban_exclude,ban_reason\n\
         1,0,192.0.2.*,4957070400,0,Spam\n2,0,203.0.113.7,0,0,\n3,0,192.0.2.9,0,1,Friend\n",
        &[&format!("192.0.2.0/24||Spam|{end}"), "203.0.113.7"],
        &["`ban_id`, `ban_userid` are", "file:4: this row is passed over"],
    );
    // Discourse's screened addresses, and its list of all users.
    assert_imports(
        "ip_address,action,match_count\n192.0.2.1,block,1\n192.0.2.2,do_nothing,1\n192.0.2.3,allow_admin,1\n",
        &["192.0.2.1"],
        &["`match_count`", "file:3:", "file:4:"],
    );
    assert_imports(
        "name,username,suspended_till\nTom,troll,2127-01-31 12:00:00 UTC\nCarol,carol,\n",
        &[&format!("~troll|||{end}")],
        &["`name`", "file:3: this row is passed over"],
    );
    // fail2ban.
    assert_imports(
        "jail,ip,timeofban,bantime\nsshd,192.0.2.1,4957069800,600\nsshd,192.0.2.2,1700000000,-1\nsshd,192.0.2.3,1700000000,600\n",
        &[&format!("192.0.2.1|||{end}"), "192.0.2.2"],
        &["`jail`"],
    );
    // CrowdSec.
    assert_imports("null\n", &[], &[]);
    assert_imports(
        r#"[{"source":{"ip":"192.0.2.1"},"decisions":[
            {"scope":"Range","value":"192.0.2.0/24","type":"ban","scenario":"Probe"},
            {"scope":"Ip","value":"203.0.113.7","type":"ban","duration":"-1h"}]}]"#,
        &["192.0.2.0/24||Probe"],
        &["`source` is", "count from now"],
    );
    assert_imports(
        "scope,value,reason,type\nip,192.0.2.1,Probe,ban\nusername,troll,,ban\ncountry,AQ,,ban\n",
        &["192.0.2.1||Probe", "~troll"],
        &["file:4: `AQ` is skipped"],
    );
    assert_imports(
        "id,ip,reason,action,simulated\n1,Ip:192.0.2.1,Probe,ban,false\n2,Range:192.0.2.0/24,,ban,true\n",
        &["192.0.2.1||Probe"],
        &["`id`", "file:3:"],
    );
}

#[test]
fn a_range_may_be_spread_over_two_columns() {
    for text in [
        "start,end,reason\n192.0.2.0,192.0.2.127,Bot",
        "First IP,Last IP,reason\n192.0.2.0,192.0.2.127,Bot",
        "ip,end_ip,reason\n192.0.2.0,192.0.2.127,Bot",
        "start,count,reason\n192.0.2.0,128,Bot",
        "ip,bits,reason\n192.0.2.0,25,Bot",
        r#"[{"network":"192.0.2.0","mask":25,"cidr":"192.0.2.0/25","reason":"Bot"}]"#,
        "network,prefix,reason\n192.0.2.0,25,Bot",
        "ip,netmask,reason\n192.0.2.0,255.255.255.128,Bot",
    ] {
        assert_imports(text, &["192.0.2.0/25||Bot"], &[]);
    }
    let seen = "user,first_ip,last_ip\ntroll,192.0.2.1,192.0.2.200\n";
    assert_imports(seen, &["~troll", "192.0.2.200"], &["`first_ip` is left out"]);
}
