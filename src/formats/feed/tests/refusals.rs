use super::feed;

/// Each sample with words from its error.
pub const REFUSED: &[(&str, &str)] = &[
    ("admin\n404\n.well-known\n", "unknown format"),
    ("Your address: 192.0.2.1\nis rate limited", "unknown format"),
    ("127.0.0.1 localhost\n0.0.0.0 ads.example\n", "hosts file"),
    ("http://192.0.2.1/x\nads.example\n", "URLs"),
    ("<!DOCTYPE html>\n192.0.2.1\n", "HTML"),
    ("192.0.2.1 - - [02/Jan/2026:03:04:05 +0000] \"GET / HTTP/1.1\" 200 5", "log"),
    ("*filter\n-A INPUT -s 192.0.2.1 -j ACCEPT\n", "iptables"),
    ("table inet t {\n elements = {\n192.0.2.1 }\n}", "nftables"),
    ("/ip firewall address-list\nadd address=192.0.2.1 list=a", "MikroTik"),
    ("allow_ips = [\n\"192.0.2.1\",\n]", "quietgate blocklist"),
    (r#"{"error":"too many requests","ip":"192.0.2.1"}"#, "error message"),
    (r#"["192.0.2.1", "192.0"#, "cut short"),
    ("ip,note\n192.0.2.1,a\n192.0.2.2,\"b", "cut short"),
    ("geo $bad {\n192.0.2.1 1;\n", "cut short"),
    ("geo $bad {\ndefault 1;\n192.0.2.1 0;\n}", "who is allowed"),
    ("whitelist:\n  ip:\n  - 192.0.2.1\n", "allowed addresses"),
    ("allowed_ip,comment\n192.0.2.1,office\n", "allowed addresses"),
    ("allow 192.0.2.1;\ndeny all;", "bans no address"),
    ("a,b,c\n192.0.2.9,192.0.2.1,x\n", "give the feed a `column`"),
    ("a,b\n192.0.2.9,192.0.2.1\n", "give the feed a `column`"),
    (r#"[{"network":"192.0.2.0","mask":25,"cidr":"192.0.2.0/24"}]"#, "give the feed a `column`"),
    ("admin\nlogin\n:: blog\nabout\nhelp\n", "list of words"),
    ("admin\nlogin\n192.0.2.1\nabout\nhelp\n", "list of words"),
    ("a.example\nb.example\n192.0.2.1\nc.example\nd.example\n", "domain names"),
    (r#"["admin","login","::","about","help"]"#, "JSON of something else"),
    ("ip,n\nann,1\nbob,2\n192.0.2.1,3\ncy,4\ndi,5\n", "most of it is not addresses"),
    ("\"3221225984\",\"3221226239\",\"ZZ\",\"-\"\n", "integers"),
    ("access-list 10 deny 192.0.2.0 0.0.0.255\naccess-list 10 permit any", "Cisco"),
    ("ip access-list standard a\n permit 192.0.2.1\n deny 192.0.2.0 0.0.0.255", "Cisco"),
    ("deny ip 192.0.2.0 0.0.0.255 any", "Cisco"),
    ("table <bad> persist {\n192.0.2.0/24\n!192.0.2.1\n}", "pf.conf"),
    (
        "Status for the jail: sshd\n`- Actions\n   `- Banned IP list:\t192.0.2.1 192.0.2.2",
        "fail2ban",
    ),
    ("Jan  2 03:04:05 a sshd[1]: Failed password from 192.0.2.1", "a log"),
    ("Invalid IP address, try again", "unknown format"),
    ("Network, try later", "unknown format"),
    ("```json\n[\n\"192.0.2.1\"\n]\n```", "Markdown"),
    ("error,invalid_ip", "unknown format"),
    ("ripencc|ZZ|asn|64496|1|20100712|allocated", "bans no address"),
    ("{\"ip\":\"192.0.2.1\"}\n{\"ip\":\"192.0.2.2\"}\n{\"ip\":\"192.0", "cut short"),
    ("start,finish\n192.0.2.3,192.0.2.9\n", "give the feed a `column`"),
    ("Banned IP", "unknown format"),
    ("No IPs", "unknown format"),
    ("Rate limited, unknown IP", "unknown format"),
    ("429,Too many requests,ip", "unknown format"),
    ("Sorry, unknown IP, try again", "unknown format"),
];

#[test]
fn refuses_other_files_by_name() {
    for (text, name) in REFUSED {
        let outcome = feed(text);
        assert_eq!(outcome.entries, None, "{text}");
        assert!(outcome.said().contains(name), "{text}: {}", outcome.said());
    }
}

#[test]
fn one_address_among_many_words_is_one_error() {
    let words: String = (0..400).map(|n| format!("word{n}\n")).collect();
    for line in [":: blog", "::1", "dead::beef", "192.0.2.1", "deny 192.0.2.1;", "ALL: 192.0.2.1"] {
        for text in [format!("{line}\n{words}"), format!("{words}{line}\n")] {
            let outcome = feed(&text);
            assert_eq!((&outcome.entries, outcome.problems.len()), (&None, 1), "{line}");
            assert!(outcome.said().contains("nothing in it is an address"), "{}", outcome.said());
        }
    }
}

#[test]
fn one_address_among_many_words_in_json_or_code_is_refused() {
    let each =
        |shape: &str| (0..50).map(|n| shape.replace('N', &n.to_string())).collect::<String>();
    for text in [
        format!(r#"[{}{{"word":"::1"}}]"#, each(r#"{"word":"wN"},"#)),
        format!(r#"{}{{"word":"::1"}}"#, each("{\"word\":\"wN\"}\n")),
        format!(r#"{{{}"::":1}}"#, each(r#""wN":1,"#)),
        format!("{}::\n", each("int wN;\n")),
    ] {
        let outcome = feed(&text);
        assert_eq!(outcome.entries, None, "{text}");
        assert!(outcome.said().contains("almost nothing in it"), "{}", outcome.said());
    }
    let named = format!("[{}{{}}]", each(r#"{"ip":"192.0.2.N","name":"a"},"#));
    let with_names = named.replacen(r#""a""#, r#""192.0.2.0""#, 1);
    assert_eq!(feed(&with_names).bans(), feed(&named).bans());
}

#[test]
fn a_server_configuration_with_a_few_rules_is_not_refused() {
    let apache = "RewriteRule ^a$ /b [L]\n".repeat(20) + "Deny from 192.0.2.1\n";
    let nginx = "gzip on;\n".repeat(20) + "deny 192.0.2.1;\n";
    for text in [apache, nginx] {
        assert_eq!(feed(&text).bans(), "192.0.2.1");
    }
}
