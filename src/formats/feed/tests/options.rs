use super::{Outcome, feed_with};
use crate::formats::feed::{FORMATS, Options};

/// An empty word leaves its option out.
fn given(text: &str, format: &str, column: &str) -> Outcome {
    let chosen = FORMATS.iter().find(|(word, _)| *word == format).map(|(_, format)| *format);
    assert_eq!(chosen.is_none(), format.is_empty());
    let column = Some(column.to_owned()).filter(|column| !column.is_empty());
    feed_with(text, &Options { format: chosen, column })
}

#[test]
fn format_and_column_say_what_to_read() {
    let two = "seen,ip,peer\n1,192.0.2.9,192.0.2.1\n";
    for (text, format, column, expected) in [
        (two, "csv", "peer", "192.0.2.1"),
        (two, "", "PEER", "192.0.2.1"),
        (two, "csv", "3", "192.0.2.1"),
        (two, "csv", "", "192.0.2.9"),
        ("Title\n\nwer;von wem\n192.0.2.9;192.0.2.1\n", "csv", "von wem", "192.0.2.1"),
        ("# a,b\n192.0.2.9,192.0.2.1\n", "", "b", "192.0.2.1"),
        ("192.0.2.9\t192.0.2.1\n", "tsv", "2", "192.0.2.1"),
        ("reporter\n192.0.2.1\n", "csv", "reporter", "192.0.2.1"),
        ("192.0.2.1\n", "csv", "", "192.0.2.1"),
        ("who,why\n", "csv", "who", ""),
        ("ip,network,mask\n192.0.2.9,192.0.2.0,25\n", "", "network", "192.0.2.0/25"),
        ("ip,start,end\n192.0.2.9,192.0.2.0,192.0.2.3\n", "", "start", "192.0.2.0/30"),
        ("network,broadcast\n192.0.2.0,192.0.2.255\n", "", "network", "192.0.2.0/24"),
        ("192.0.2.0,192.0.2.255,ZZ\n", "csv", "1", "192.0.2.0/24"),
        ("a,action\n192.0.2.1,ban\n192.0.2.2,allow\n", "", "a", "192.0.2.1"),
        (
            r#"[{"ip":"192.0.2.9","peer":"192.0.2.1","via":["192.0.2.8"]}]"#,
            "json",
            "peer",
            "192.0.2.1",
        ),
        (r#"{"web":["192.0.2.9"],"hooks":["192.0.2.1"]}"#, "", "hooks", "192.0.2.1"),
        (r#"{"a":[{"ip":"192.0.2.9"}],"b":[{"ip":"192.0.2.1"}]}"#, "", "b", "192.0.2.1"),
        (r#"{"to":{"ip":"192.0.2.9"},"meta":{"ip":"192.0.2.1"}}"#, "jsonl", "meta.ip", "192.0.2.1"),
        (
            "192.0.2.1,192.0.2.2\n192.0.2.3,192.0.2.4\n192.0.2.5,192.0.2.6",
            "plain",
            "",
            "192.0.2.1 192.0.2.2 192.0.2.3 192.0.2.4 192.0.2.5 192.0.2.6",
        ),
        ("deny 192.0.2.1;", "nginx", "", "192.0.2.1"),
        ("Deny from 192.0.2.1", "apache", "", "192.0.2.1"),
        ("add a 192.0.2.1", "ipset", "", "192.0.2.1"),
        ("mysql: 192.0.2.1", "hosts.deny", "", "192.0.2.1"),
        ("allow:192.0.2.0-192.0.2.1", "p2p", "", "192.0.2.0/31"),
        ("arin|US|ipv4|192.0.2.0|2|20100712|assigned", "delegation", "", "192.0.2.0/31"),
        ("arin|US|ipv4|192.0.2.0|2|20100712|assigned", "csv", "", "192.0.2.0/31"),
        ("arin|US|ipv4|192.0.2.0|2|20100712|assigned", "", "4", "192.0.2.0/31"),
        ("ExitAddress 192.0.2.1 2026-01-02 03:04:05", "tor", "", "192.0.2.1"),
    ] {
        let outcome = given(text, format, column);
        assert_eq!((&*outcome.bans(), &*outcome.said()), (expected, ""), "{text} {column}");
    }
}

#[test]
fn a_given_format_reads_no_other() {
    let outcome = given("deny 192.0.2.1;\n192.0.2.2\nALL: 192.0.2.3\n", "nginx", "");
    assert_eq!((&*outcome.bans(), outcome.problems.len()), ("192.0.2.1", 2));
}

#[test]
fn a_given_format_excuses_a_list_that_is_mostly_domains() {
    let text = "a.example\nb.example\nc.example\n192.0.2.1\n".repeat(5);
    assert_eq!(given(&text, "", "").entries, None);
    assert!(given(&text, "plain", "").said().contains("15 of 20 lines"));
}

#[test]
fn options_that_do_not_fit_the_feed_are_errors() {
    for (text, format, column, expected) in [
        (
            "id,ipAddress\n1,192.0.2.1\n",
            "csv",
            "ip",
            "no column `ip`; set `column` to one of `id`, `ipAddress`",
        ),
        ("wer;wann\n192.0.2.1;1\n", "", "3", "one of `wer`, `wann`"),
        ("who,why\n", "csv", "ip", "one of `who`, `why`"),
        ("192.0.2.1,a\n", "csv", "ip", "a number from 1 to 2"),
        ("192.0.2.1,a\n", "csv", "0", "a number from 1 to 2"),
        (
            r#"[{"id":1,"addr":"192.0.2.1"}]"#,
            "",
            "ip",
            "no field `ip`; set `column` to one of `addr`, `id`",
        ),
        ("id,ip\na,192.0.2.1\nb,192.0.2.2\nc,192.0.2.3\n", "", "id", "holds something else"),
        ("192.0.2.9,192.0.2.1\n", "csv", "", "give the feed a `column`"),
        ("192.0.2.1\n", "json", "", "JSON that is not valid"),
        ("[\"192.0.2.1\"]", "csv", "", "is JSON"),
        ("192.0.2.1\n192.0.2.2\n192.0.2.3\n", "p2p", "", "not in the given format"),
        ("deny 192.0.2.1;", "nginx", "ip", "`column` is for tables and JSON"),
        ("<html>\n192.0.2.1\n", "plain", "", "HTML"),
        ("Too many requests", "csv", "1", "bans no address"),
    ] {
        let outcome = given(text, format, column);
        assert_eq!(outcome.entries, None, "{text}");
        assert!(outcome.said().contains(expected), "{text}: {}", outcome.said());
    }
}
