use super::read;
use crate::formats::problem::{Problem, Problems, Severity};

/// Each sample with its entries, in order of their text.
const READ: &[(&str, &str)] = &[
    ("", ""),
    ("# nothing\n; today\n// either\n", ""),
    ("[]", ""),
    ("192.0.2.1, 192.0.2.2 192.0.2.3,\n“192.0.2.4”\n", "192.0.2.1 192.0.2.2 192.0.2.3 192.0.2.4"),
    ("\u{a0}192.0.\u{200b}2.1 // 192.0.2.9\n2001:db8::1\n", "192.0.2.1 2001:db8::1/128"),
    ("192.0.2.1;192.0.2.2;192.0.2.3", "192.0.2.1 192.0.2.2 192.0.2.3"),
    ("192.0.2.1 ; 192.0.2.9\n192.0.2.2 ; 192.0.2.8\n", "192.0.2.1 192.0.2.2"),
    ("192.0.2.0 255.255.255.0\n198.51.100.0 / 25", "192.0.2.0/24 198.51.100.0/25"),
    ("ip\n192.0.2.1:8080\n192.0.2.4 to 192.0.2.7", "192.0.2.1 192.0.2.4/30"),
    ("192.0.2.0\t24\n192.0.2.7\t3\n", "192.0.2.0 192.0.2.7"),
    (
        "192.000.002.000 - 192.000.002.255 , 000 , A\n198.51.100.0 - 198.51.100.9 , 200 , B",
        "192.0.2.0/24",
    ),
    ("Bad, Inc: x:192.0.2.0-192.0.2.255\n", "192.0.2.0/24"),
    ("\"203.0.113.7\",\"12\",\"2026-01-02 03:04:05\"\n", "203.0.113.7"),
    ("203.0.113.0\t203.0.113.255\t24\ttext\n", "203.0.113.0/24"),
    ("Start\tEnd\tNetblock\n203.0.113.0\t203.0.113.255\t24\n", "203.0.113.0/24"),
    ("sep=;\nOur list\n\nid;ipAddress;note\n1;192.0.2.1;\"a\n192.0.2.9\"\n", "192.0.2.1"),
    ("# \"seen\",\"dst_ip\",\"port\"\n\"2026\",\"192.0.2.1\",\"443\"\n# END", "192.0.2.1"),
    ("gateway,comment,ip\n192.0.2.9,192.0.2.8,192.0.2.1\n", "192.0.2.1"),
    ("dst_ip,src_ip,reporter\n192.0.2.9,192.0.2.1,192.0.2.8\n", "192.0.2.1"),
    ("network,prefix_length\n192.0.2.0,25\n", "192.0.2.0/25"),
    ("reported_ip,length\n192.0.2.1,8\n", "192.0.2.1"),
    ("ip,cidr\n192.0.2.0,25\n", "192.0.2.0/25"),
    ("first_ip,last_ip,last_seen\n192.0.2.3,192.0.2.9,2026\n", "192.0.2.3-192.0.2.9"),
    ("ip,action\n192.0.2.1,block\n192.0.2.2,Allow\n", "192.0.2.1"),
    ("64496 | A net | 192.0.2.1 | ssh\n", "192.0.2.1"),
    (r#"["192.0.2.1", "198.51.100.0\/24"]"#, "192.0.2.1 198.51.100.0/24"),
    (
        r#"{"prefixes":[{"ipv4Prefix":"192.0.2.0/24"},{"ipv6Prefix":"2001:db8::/32"}]}"#,
        "192.0.2.0/24 2001:db8::/32",
    ),
    (r#"{"result":{"ipv4_cidrs":["192.0.2.0/24"]},"success":true,"errors":[]}"#, "192.0.2.0/24"),
    (r#"{"ssh_keys":["k"],"hooks":["192.0.2.1"],"domains":{"web":["a.example"]}}"#, "192.0.2.1"),
    (
        r#"{"meta":{"ip":"192.0.2.9"},"data":[{"ipAddress":"192.0.2.1","note":"192.0.2.8"}]}"#,
        "192.0.2.1",
    ),
    (
        r#"{"new":[{"scope":"Ip","value":"192.0.2.1"}],"deleted":[{"value":"192.0.2.2"}]}"#,
        "192.0.2.1",
    ),
    (
        r#"{"192.0.2.1":{"via":"192.0.2.9"},"192.0.2.2":{"action":"allow"},"allow":["192.0.2.3"]}"#,
        "192.0.2.1",
    ),
    ("allow 192.0.2.0/25; deny 192.0.2.0/24;\nallow 192.0.2.200;", "192.0.2.128/25"),
    (
        "geo $bad {\ndefault 0;\n192.0.2.0/24 1;\n192.0.2.0/25 0;\n192.0.2.1 1;\n}",
        "192.0.2.1 192.0.2.128/25",
    ),
    ("geo $bad { ranges; 192.0.2.0-192.0.2.9 1; 192.0.2.0-192.0.2.7 0; }", "192.0.2.8/31"),
    ("192.0.2.1 1;\n192.0.2.2 0;\n", "192.0.2.1"),
    ("192.0.2.1\t1;\n192.0.2.2\t0;\n", "192.0.2.1"),
    (
        "Order allow,deny\nAllow from 192.0.2.1\nDeny from 192.0.2 198.51.100.7",
        "192.0.2.0/24 198.51.100.7",
    ),
    ("Order deny,allow\nDeny from 192.0.2.\nAllow from 192.0.2.0/25", "192.0.2.128/25"),
    ("Require ip 192.0.2.9\n<RequireNone>\nRequire ip 192.0.2.1\n</RequireNone>", "192.0.2.1"),
    (
        "ALL: 192.0.2. EXCEPT 192.0.2.0/25\nsshd: 198.51.100.1, \\\n [2001:db8::]/32 : deny\nALL: 203.0.113.1 : allow",
        "192.0.2.128/25 198.51.100.1 2001:db8::/32",
    ),
    (
        "ALL: 192.0.2.1, 192.0.2.2\nALL: 192.0.2.3, 192.0.2.4\n",
        "192.0.2.1 192.0.2.2 192.0.2.3 192.0.2.4",
    ),
    (
        "create a hash:net\nadd a 192.0.2.0/24 timeout 5\nadd a 192.0.2.0/25 nomatch\nadd b 198.51.100.1,tcp:80",
        "192.0.2.128/25 198.51.100.1",
    ),
    (
        "ExitNode AB\nPublished 2024-03-11 13:07:19\nExitAddress 192.0.2.1 2024-03-12 08:10:51",
        "192.0.2.1",
    ),
];

/// Each sample with words from its error.
const REFUSED: &[(&str, &str)] = &[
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
    ("allow 192.0.2.1;\ndeny all;", "bans no address"),
    ("a,b,c\n192.0.2.9,192.0.2.1,x\n", "unclear"),
];

fn feed(text: &str) -> (Option<Vec<(String, u32)>>, Vec<Problem>) {
    let (mut problems, mut entries) = (Problems::new("feed"), Vec::new());
    let format = read(text, &Default::default(), &mut problems, &mut |range, line| {
        assert!(range.first() <= range.last());
        entries.push((range.to_string(), line));
    });
    assert_eq!(format.is_none(), problems.has_errors(), "{text}");
    (format.map(|_| entries), problems.into_vec())
}

#[test]
fn reads_each_format_without_complaint() {
    for (sample, expected) in READ {
        for text in [sample.to_string(), sample.replace('\n', "\r\n")] {
            let (entries, problems) = feed(&text);
            assert_eq!(problems, [], "{text}");
            let mut ranges: Vec<_> = entries.unwrap().into_iter().map(|entry| entry.0).collect();
            ranges.sort();
            assert_eq!(ranges.join(" "), *expected, "{text}");
        }
    }
}

#[test]
fn refuses_other_files_by_name() {
    for (text, name) in REFUSED {
        let (entries, problems) = feed(text);
        assert_eq!(entries, None, "{text}");
        let error = problems.iter().find(|problem| problem.severity == Severity::Error).unwrap();
        assert!(error.message.contains(name), "{text}: {error}");
    }
}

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
        let (entries, problems) = feed(text);
        assert_eq!(entries.unwrap().iter().map(|entry| entry.1).collect::<Vec<_>>(), lines);
        assert_eq!(problems.len(), 1, "{problems:?}");
        assert_eq!(problems[0].line, Some(junk));
        assert!(problems[0].message.contains("junk") && !problems[0].hint.is_empty());
    }
}

#[test]
fn no_mutation_panics() {
    let mut rng = fastrand::Rng::with_seed(1);
    let samples: Vec<Vec<char>> =
        READ.iter().chain(REFUSED).map(|s| s.0.chars().collect()).collect();
    let marks: Vec<char> = "\n\r\t ,;:|#\"\\/-.[]{}0é–\u{feff}".chars().collect();
    for _ in 0..3000 {
        let mut text = rng.choice(&samples).unwrap().clone();
        for _ in 0..rng.usize(1..5) {
            let at = rng.usize(..=text.len());
            match rng.u8(..5) {
                0 => text.truncate(at),
                1 => drop(text.splice(at..at, rng.choice(&samples).unwrap().clone())),
                2 => drop(text.drain(at..text.len().min(at + 3))),
                _ => text.insert(at, *rng.choice(&marks).unwrap()),
            }
        }
        feed(&text.into_iter().collect::<String>());
    }
}
