use super::{Outcome, feed};

#[test]
fn entries_and_warnings_have_their_lines() {
    for (text, lines, junk) in [
        ("192.0.2.0/24 ; a\r\n198.51.100.7 # b\r\njunk\r\ndeny 203.0.113.0/24;\r\n", [1, 2, 4], 3),
        (
            "# a\r\nip,n\r\n192.0.2.1,\"a\r\nb\"\r\n\r\n# c\r\n192.0.2.2,\r\njunk,1\r\n192.0.2.3,",
            [3, 7, 9],
            8,
        ),
        (
            "[\n\"192.0.2.0\\/24\",\n\"junk\",\n{\"a\":1,\n\"ip\":\"192.0.2.2\"},\n\"192.0.2.3\"]",
            [2, 5, 6],
            3,
        ),
    ] {
        let Outcome { entries, problems } = feed(text);
        assert_eq!(entries.unwrap().iter().map(|entry| entry.1).collect::<Vec<_>>(), lines);
        assert_eq!(problems.len(), 1, "{problems:?}");
        assert_eq!(problems[0].line, Some(junk));
        assert!(problems[0].message.contains("junk") && !problems[0].hint.is_empty());
    }
}

#[test]
fn a_line_that_does_not_fit_is_skipped_whole() {
    let lines = "geo loc|{a}|Order of the day|deny access to 203.0.113.9|allow me 192.0.2.1|allow|\
        Deny from 5 countries|Allow from 192 places|Require a password|create an account|add me please|\
        add a 203.0.113.9 later|Published yesterday|ExitAddress 203.0.113.9 is gone|default settings|\
        ALL: we saw 203.0.113.9|iptables|users = 5|:: blog|203.0.113.9 OK|!203.0.113.9|\
        203.0.113.0 255.255.0.255|203.0.113.0 0.0.255.0|203.0.113.0 255.255.255|203.0.113.0 /33|\
        203.0.113.0 with mask 255.255.255.0|203.0.113.0 netmask 0xffffff00|203.0.113.0 + 256|\
        203.0.113.0 (/24)|203.0.113.0 prefix 24|203.0.113.7 nomatch|\
        203.0.113.10 - 20|203.0.113.10 -|203.0.113.0 - 203.0|203.0.113.1 -> 203.0.113.9|\
        Deny from 203.0.113.0 24|ALL: 203.0.113.0 256|deny 203.0.113.0 24;|\
        A:203.0.113.0-203|203.0.113.9 corp:203.0.113.0-203.0|A:203.0.113.9-203.0.113.1";
    let records = [
        "ipv4|203.0.113.0|25",
        "ipv4|203.0.113.0|0|20100712|allocated",
        "ipv6|2001:db8::|256|20100712|allocated",
    ];
    let records = records.map(|record| format!("arin|US|{record}"));
    for line in lines.split('|').chain(records.iter().map(String::as_str)) {
        let outcome = feed(&format!("Deny from 192.0.2.1\n{line}\n192.0.2.2\n"));
        assert_eq!(outcome.bans(), "192.0.2.1 192.0.2.2", "{line}");
        let warned: Vec<_> = outcome.problems.iter().map(|problem| problem.line).collect();
        assert_eq!(warned, [Some(2)], "{line}: {}", outcome.said());
    }
}

#[test]
fn a_very_long_line_is_read_only_if_it_may_be_addresses() {
    for above in ["192.0.2.1\n", "ip,note\n192.0.2.1,a\n"] {
        let outcome = feed(&format!("{above}192.0.2.2 {}\n", "a ".repeat(40_000)));
        assert_eq!(outcome.bans(), "192.0.2.1");
        assert!(outcome.said().contains("very long line"), "{}", outcome.said());
    }
    assert_eq!(feed(&"192.0.2.1 ".repeat(10_000)).entries.unwrap().len(), 10_000);
}

#[test]
fn a_row_that_cannot_be_read_whole_is_named() {
    for (text, why) in [
        ("start,end\n192.0.2.0,192.0.2.1\n203.0.113.0,junk\n", "unclear how many"),
        ("start,end\n192.0.2.0,192.0.2.1\n203.0.113.0\n", "unclear how many"),
        (
            "arin,US,ipv4,192.0.2.0,2,1,assigned\n\narin,US,ipv4,203.0.113.0,\"1,024\",1,assigned",
            "not a whole",
        ),
        ("ip,note\n192.0.2.0/31,a\n,b\n", "is empty"),
        ("ip,note\n\n203.0.113.1,\"a\n192.0.2.0/31,b\n", "quote"),
        ("id,ip\n1,Range:192.0.2.0/31\n2,Country:AQ\n", "other than an address"),
        (
            "[\n{\"ip\":\"192.0.2.0/31\"},\n{\"value\":\"64496\",\"scope\":\"AS\"}]",
            "other than an address",
        ),
        ("{\"ssh\":[\"192.0.2.0/31\"],\n\n\"honeypot\":[\"203.0.113.1\"]}", "its field's name"),
        ("ip,mask\n192.0.2.0,31\n203.0.113.7,0\n", "unclear how many"),
        ("ip,net\n192.0.2.0,31\n203.0.113.7,2\n", "unclear how many"),
        ("scope,value\nrange,192.0.2.0/31\nusername,203.0.113.1\n", "other than an address"),
        ("[\n[\"192.0.2.0/31\",1],\n[\"203.0.113.0\",24]]", "unclear how many"),
        ("{\"hooks\":[\n\"192.0.2.0/31\",\n\"junk\"]}", "not an address"),
        ("{\"ip\":\"192.0.2.0/31\"}\n{\"a\":1}\n{\"ip\":\"203.0.113.1\"\n", "not valid JSON"),
        (
            "A:192.0.2.0-192.0.2.1\n#B:203.0.113.0-203.0.113.1\n#1 Host:203.0.113.2-203.0.113.3",
            "comment",
        ),
    ] {
        let outcome = feed(text);
        assert_eq!(outcome.bans(), "192.0.2.0/31", "{text}");
        let [problem] = &outcome.problems[..] else { panic!("{text}: {}", outcome.said()) };
        assert!(problem.line == Some(3) && problem.message.contains(why), "{text}: {problem}");
    }
}

#[test]
fn many_losses_are_grouped_by_cause_and_a_few_keep_their_lines() {
    let text = "# list\n".to_owned()
        + &"192.0.2.1\n192.0.2.2\njunk\n".repeat(500)
        + "192.0.2.300\n192.0.2.301\n";
    let problems = feed(&text).problems;
    let said: Vec<_> = problems.iter().map(|problem| (problem.line, &*problem.message)).collect();
    assert_eq!(
        said,
        [
            (None, "in all, 502 of 1502 lines are skipped"),
            (
                Some(4),
                "`junk` is skipped, and so are others, 500 of 1502 lines: it is not an address"
            ),
            (
                Some(1502),
                "`192.0.2.300` is skipped: an address has four numbers from 0 to 255 (2 of 1502 lines)"
            ),
            (Some(1503), "`192.0.2.301` is skipped: an address has four numbers from 0 to 255"),
        ]
    );
}

#[test]
fn a_guessed_prefix_length_must_fit_its_address() {
    for odd in ["203.0.113.7,1,a", "203.0.113.7,9,a", "203.0.113.7,a,a"] {
        let outcome = feed(&format!("192.0.2.0,24,a\n198.51.100.0,25,a\n{odd}\n192.0.2.9,32,a"));
        assert_eq!(outcome.bans(), "192.0.2.0/24 192.0.2.9 198.51.100.0/25");
        assert!(outcome.said().starts_with("feed:3:"), "{}", outcome.said());
    }
}

#[test]
fn a_size_in_a_list_without_scores_is_not_dropped() {
    let bare = "192.0.2.1\n".repeat(300);
    for line in ["203.0.113.0 24", "203.0.113.0,256", "203.0.113.0\t24 spam"] {
        let outcome = feed(&format!("{bare}{line}\n192.0.2.2 7\n"));
        assert!(outcome.bans().ends_with("192.0.2.1 192.0.2.2"), "{line}");
        assert!(outcome.said().contains("feed:301:"), "{line}");
    }
}
