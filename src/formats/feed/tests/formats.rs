use super::feed;

/// Each sample with its entries, in order of their text.
pub const READ: &[(&str, &str)] = &[
    ("", ""),
    ("# nothing\n; today\n// either\n", ""),
    ("[]", ""),
    ("192.0.2.1, 192.0.2.2 192.0.2.3,\n“192.0.2.4”\n", "192.0.2.1 192.0.2.2 192.0.2.3 192.0.2.4"),
    ("\u{a0}192.0.\u{200b}2.1 // 192.0.2.9\n2001:db8::1\n", "192.0.2.1 2001:db8::1/128"),
    ("192.0.2.1 # a, b\n192.0.2.2 # c, 198.51.100.1", "192.0.2.1 192.0.2.2"),
    ("192.0.2.1 OK to ban", "192.0.2.1"),
    ("192.0.2.1;a\n;192.0.2.2;b\n;192.0.2.3;c", "192.0.2.1"),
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
    (r#"[{"range":"192.0.2.3-192.0.2.9"}]"#, "192.0.2.3-192.0.2.9"),
    (r#"{"ranges":["192.0.2.3-192.0.2.9"]}"#, "192.0.2.3-192.0.2.9"),
    (
        "seen,range\n2026-01-02 03:04,192.0.2.3-192.0.2.9\n2026-01-02 03:05,192.0.2.16-192.0.2.31",
        "192.0.2.16/28 192.0.2.3-192.0.2.9",
    ),
    ("ip,is_banned\n192.0.2.1,true\n192.0.2.2,false\n", "192.0.2.1"),
    ("note\tip\nby a, 192.0.2.9, and b\t192.0.2.1\n", "192.0.2.1"),
    ("# ip,via\n192.0.2.1,a|192.0.2.9|b|c\n", "192.0.2.1"),
    (
        "ip\nIp:192.0.2.1\nRange:198.51.100.0/24\nIp:2001:db8::1",
        "192.0.2.1 198.51.100.0/24 2001:db8::1/128",
    ),
    (r#"{"ips_by_country":{"ZZ":["192.0.2.1"]},"added_by":"192.0.2.9"}"#, "192.0.2.1"),
    (r#"{"ip":"192.0.2.1","dns":["192.0.2.9"]}"#, "192.0.2.1"),
    (r#"[{"source":"honeypot","entry":"192.0.2.1","value":7}]"#, "192.0.2.1"),
    (r#"[{"indicator":"192.0.2.1","network":"Acme"}]"#, "192.0.2.1"),
    ("indicator,network\n192.0.2.1,Acme", "192.0.2.1"),
    ("255.255.255.255,reserved\n192.0.2.1,spam", "192.0.2.1 255.255.255.255"),
    ("1|US|ipv4|192.0.2.1|22|20260102|ssh", "192.0.2.1"),
];

/// Something after the address says how many are meant.
pub const EXTENTS: &[(&str, &str)] = &[
    ("ripencc|ZZ|ipv4|203.0.113.0|256|20100712|allocated", "203.0.113.0/24"),
    (
        "2.3|apnic|20260101|4|19830613|20251231|+1000\napnic|*|asn|*|1|summary\napnic|*|ipv4|*|2|summary\n\
         apnic|JP|asn|64496|1|20020801|allocated|A1\napnic|AU|ipv4|192.0.2.16|48|20110811|assigned|A2|e-stats\n\
         apnic||ipv4|198.51.100.0|128||available|\napnic|JP|ipv6|2001:db8::|35|20000426|allocated|A3\n",
        "192.0.2.16-192.0.2.63 198.51.100.0/25 2001:db8::/35",
    ),
    ("192.0.2.1\nARIN|US|IPV4|203.0.113.0|8|20100712|RESERVED", "192.0.2.1 203.0.113.0/29"),
    (
        "registry,cc,type,start,value,date,status\narin,US,ipv4,203.0.113.0,8,20100712,assigned",
        "203.0.113.0/29",
    ),
    ("mine,US,ipv4,203.0.113.1,8,20100712,spam", "203.0.113.1"),
    ("192.0.2.0 0.0.0.255\n198.51.100.1 0.0.0.0", "192.0.2.0/24 198.51.100.1"),
    (
        "192.0.2.0 mask 255.255.255.128 spam\n198.51.100.0 netmask 255.255.255.0",
        "192.0.2.0/25 198.51.100.0/24",
    ),
    ("192.0.2.0 255.255.255.0 198.51.100.0 255.255.255.0", "192.0.2.0/24 198.51.100.0/24"),
    ("192.0.2.0 /25\n198.51.100.0/ 25", "192.0.2.0/25 198.51.100.0/25"),
    ("192.0.2.4 .. 192.0.2.6\n192.0.2.9 TO 192.0.2.10", "192.0.2.4-192.0.2.6 192.0.2.9-192.0.2.10"),
    (
        "192.0.2.0 256\n198.51.100.64 64 spam\n203.0.113.7 1",
        "192.0.2.0/24 198.51.100.64/26 203.0.113.7",
    ),
    ("192.0.2.0\t24\n2001:db8::\t32\n203.0.113.7\t32", "192.0.2.0/24 2001:db8::/32 203.0.113.7"),
    ("192.0.2.0 256\n192.0.2.7 19\n192.0.2.9 3", "192.0.2.0 192.0.2.7 192.0.2.9"),
    ("192.0.2.0,256,ZZ\n198.51.100.0,128,ZZ", "192.0.2.0/24 198.51.100.0/25"),
    ("192.0.2.0,0.0.0.255\n198.51.100.0,0.0.0.127", "192.0.2.0/24 198.51.100.0/25"),
    ("192.0.2.0,192.0.2.255,192.0.2.0/24", "192.0.2.0/24"),
    ("start,count\n192.0.2.3,3", "192.0.2.3-192.0.2.5"),
    ("ip,count\n192.0.2.0,256", "192.0.2.0/24"),
    ("ip,count\n192.0.2.0,24", "192.0.2.0"),
    ("ip,num_addresses\n192.0.2.0,16", "192.0.2.0/28"),
    ("address,wildcard\n192.0.2.0,0.0.0.15", "192.0.2.0/28"),
    ("network,mask,cidr\n192.0.2.0,255.255.255.0,192.0.2.0/24", "192.0.2.0/24"),
    (
        r#"[{"network":"192.0.2.0","mask_len":26,"cidr":"192.0.2.0/26","mask":"255.255.255.192"}]"#,
        "192.0.2.0/26",
    ),
    (r#"[{"cidr":"192.0.2.0/26","network":"192.0.2.0"}]"#, "192.0.2.0/26"),
    (r#"[{"start":"192.0.2.0","count":128}]"#, "192.0.2.0/25"),
    (r#"[{"ip":"192.0.2.1","network_id":8}]"#, "192.0.2.1"),
    (r#"[["192.0.2.0","255.255.255.0"],["198.51.100.7",3]]"#, "192.0.2.0/24 198.51.100.7"),
    ("deny 192.0.2.0 255.255.255.0;\ndeny 198.51.100.0 0.0.0.255", "192.0.2.0/24 198.51.100.0/24"),
    ("Deny from 192.0.2.0 255.255.255.0", "192.0.2.0/24"),
    (
        "ALL: 192.0.2.0 255.255.255.0, 198.51.100.1 - 198.51.100.2",
        "192.0.2.0/24 198.51.100.1-198.51.100.2",
    ),
    ("create a hash:ip family inet netmask 24\nadd a 192.0.2.0", "192.0.2.0/24"),
    (
        "192.0.2.5 192.0.2.7\n198.51.100.0 198.51.100.255\n203.0.113.0 203.0.113.15",
        "192.0.2.5-192.0.2.7 198.51.100.0/24 203.0.113.0/28",
    ),
    ("192.0.2.0,ZZ,256\n198.51.100.0,ZZ,128", "192.0.2.0/24 198.51.100.0/25"),
    ("network,broadcast\n192.0.2.0,192.0.2.255", "192.0.2.0/24"),
    ("network_start,network_end\n192.0.2.3,192.0.2.9", "192.0.2.3-192.0.2.9"),
    ("ip,ip_count\n192.0.2.0,8", "192.0.2.0"),
    ("\"A, B:192.0.2.0-192.0.2.9\",,", "192.0.2.0-192.0.2.9"),
    ("Acme:2001:db8::-2001:db8::ff", "2001:db8::/120"),
    ("192.0.2.0,24,2026-01-02\n203.0.113.7,1,2026-01-02", "192.0.2.0 203.0.113.7"),
    ("192.0.2.0 24\n203.0.113.7 1\n203.0.113.8 1", "192.0.2.0 203.0.113.7 203.0.113.8"),
    ("192.0.2.0 256\n203.0.113.7 32\n203.0.113.9 32", "192.0.2.0 203.0.113.7 203.0.113.9"),
    ("network,netmask\n2001:db8::,ffff:ffff::", "2001:db8::/32"),
    ("2001:db8:: ffff:ffff:ffff::\n192.0.2.1", "192.0.2.1 2001:db8::/48"),
    ("jpnic|JP|ipv4|203.0.113.0|32|20100712|legacy", "203.0.113.0/27"),
    ("iana|ZZ|ipv6|4000::|3|19950101|ianapool|iana|iana", "4000::/3"),
    ("ZZ|ipv4|203.0.113.0|256\nZZ|ipv6|2001:db8::|32", "2001:db8::/32 203.0.113.0/24"),
    (
        "arin|US|ipv4|203.0.113.0|256\narin|US|ipv4|192.0.2.0|8\narin|US|ipv6|2001:db8::|32",
        "192.0.2.0/29 2001:db8::/32 203.0.113.0/24",
    ),
    ("cc,start,value\nZZ,203.0.113.0,8\nZZ,2001:db8::,32", "2001:db8::/32 203.0.113.0/29"),
    (r#"[{"registry":"arin","type":"ipv4","start":"203.0.113.0","value":256}]"#, "203.0.113.0/24"),
    ("start,stop\n192.0.2.3,192.0.2.9", "192.0.2.3-192.0.2.9"),
    ("start_ip,stop_ip\n192.0.2.3,192.0.2.9", "192.0.2.3-192.0.2.9"),
    ("lower_ip,upper_ip\n192.0.2.3,192.0.2.9", "192.0.2.3-192.0.2.9"),
    ("startaddress,endaddress\n192.0.2.3,192.0.2.9", "192.0.2.3-192.0.2.9"),
    ("ip_range_first,ip_range_last\n192.0.2.3,192.0.2.9", "192.0.2.3-192.0.2.9"),
    ("start,cidr\n192.0.2.0,192.0.2.0/24", "192.0.2.0/24"),
    ("start,length\n192.0.2.0,256", "192.0.2.0/24"),
    ("network,hosts\n192.0.2.0,256", "192.0.2.0/24"),
    ("IP;Maske\n192.0.2.0;255.255.255.0", "192.0.2.0/24"),
    ("ip,size\n192.0.2.0,/24", "192.0.2.0/24"),
    ("address,plen\n192.0.2.0,24", "192.0.2.0/24"),
    (r#"[{"ip":"192.0.2.0","subnetmask":"255.255.255.0"}]"#, "192.0.2.0/24"),
    ("network,prefix_length\n192.0.2.0,24.0", "192.0.2.0/24"),
    ("192.0.2.0,24.0\n198.51.100.0,25.0", "192.0.2.0/24 198.51.100.0/25"),
    ("arin,US,ipv4,203.0.113.0,256.0,20100712.0,assigned", "203.0.113.0/24"),
    (r#"[{"network":"192.0.2.0","prefix":24.0}]"#, "192.0.2.0/24"),
    ("１９２．０．２．０／２４", "192.0.2.0/24"),
];

/// In the shapes in which these lists are published.
pub const PUBLISHED: &[(&str, &str)] = &[
    // CrowdSec
    (
        "id,source,ip,reason,action,country,as,events_count,expiration,simulated,alert_id\n\
         1,crowdsec,Ip:203.0.113.10,a/ssh-bf,ban,ZZ,\"64496 A, Inc\",6,3h59m1s,false,1\n\
         2,lists,Range:198.51.100.0/24,b,ban,,,0,20h0m0s,false,2\n3,CAPI,Ip:2001:db8::1,c,ban,,,0,1h0m0s,false,3\n\
         4,crowdsec,Ip:192.0.2.1,d,ban,,,0,1h0m0s,true,4\n5,crowdsec,Ip:192.0.2.2,d,ban,,,0,-1m3s,false,5\n",
        "198.51.100.0/24 2001:db8::1/128 203.0.113.10",
    ),
    (
        r#"[{"decisions":[{"duration":"1h","scope":"Ip","simulated":false,"type":"ban","value":"192.0.2.1"}],
        "events":[{"meta":[{"key":"SourceRange","value":"192.0.2.0/24"}]}],"scenario":"a","scenario_version":"0.1.2",
        "source":{"ip":"192.0.2.1","range":"192.0.2.0/24","scope":"Ip","value":"192.0.2.1"}},
        {"decisions":null,"scenario":"a","source":{"ip":"192.0.2.2","scope":"Ip","value":"192.0.2.2"}}]"#,
        "192.0.2.1",
    ),
    // Azure, Oracle, Fastly
    (
        r#"{"changeNumber":1,"values":[{"name":"A","id":"A","properties":{"regionId":0,
        "addressPrefixes":["192.0.2.0/30","2001:db8::/126"],"networkFeatures":["API","NSG"]}},
        {"name":"B","properties":{"addressPrefixes":[],"networkFeatures":null}}]}"#,
        "192.0.2.0/30 2001:db8::/126",
    ),
    (
        r#"{"regions":[{"region":"a-1","cidrs":[{"cidr":"192.0.2.0/24","tags":["OCI"]}]}]}"#,
        "192.0.2.0/24",
    ),
    (
        r#"{"addresses":["192.0.2.0/24"],"ipv6_addresses":["2001:db8::/32"]}"#,
        "192.0.2.0/24 2001:db8::/32",
    ),
    (
        r#"{"ipTypes":["v4"],"releases":["1.2.3"],"items":[{"cidr":"192.0.2.0/24","ipType":"v4","ip_version":4},{"networkName":"a"}]}"#,
        "192.0.2.0/24",
    ),
    // ThreatFox, Feodo Tracker, AlienVault
    (
        "# \"first_seen_utc\",\"tags\",\"ioc_value\",\"ioc_type\"\n\"2026-01-02 03:04:05\", \"a,b\", \"192.0.2.1:443\", \"ip:port\"\n# Number of entries: 1",
        "192.0.2.1",
    ),
    (r#"{"7":[{"ioc_value":"192.0.2.1:443","ioc_type":"ip:port","reporter":"a"}]}"#, "192.0.2.1"),
    (
        r#"[{"ip_address":"192.0.2.1","port":443,"hostname":"a.example","status":"online"}]"#,
        "192.0.2.1",
    ),
    ("192.0.2.1#4#2#Malicious Host#ZZ##37.5,126.9#3", "192.0.2.1"),
    // DB-IP, a geofeed, `pfctl -T show`, `fail2ban-client get sshd banip --with-time`
    (
        "192.0.2.0,192.0.2.255,ZZ\n198.51.100.3,198.51.100.9,ZZ\n2001:db8::,2001:db8::ffff,ZZ",
        "192.0.2.0/24 198.51.100.3-198.51.100.9 2001:db8::/112",
    ),
    ("192.0.2.0/25,US,US-AL,,\n2001:db8::/32,PL,,,", "192.0.2.0/25 2001:db8::/32"),
    ("   192.0.2.1\n   198.51.100.0/24", "192.0.2.1 198.51.100.0/24"),
    ("192.0.2.1 \t2026-01-02 03:04:05 + 600 = 2026-01-02 03:14:05", "192.0.2.1"),
    // Atlassian
    (
        r#"{"items":[{"network":"2001:db8::","mask_len":36,"cidr":"2001:db8::/36","mask":"ffff:ffff:f000::"}]}"#,
        "2001:db8::/36",
    ),
];

#[test]
fn reads_each_format_without_complaint() {
    for (sample, expected) in READ.iter().chain(EXTENTS).chain(PUBLISHED) {
        for text in [sample.to_string(), sample.replace('\n', "\r\n")] {
            let outcome = feed(&text);
            assert_eq!((&*outcome.bans(), &*outcome.said()), (*expected, ""), "{text}");
        }
    }
}

#[test]
fn a_peer_guardian_name_may_be_anything() {
    let names = "geo loc|geo $a {|Acme|Order Of Things|deny|deny from all|Allow from Inc|allow me|add a b|create|\
        flush|ALL|sshd|cloud|ExitAddress|Published|Require ip|default|a, b, c|a;b;c|Unit #5|a: b: c|3com|24|\
        203.0.113.9|x 203.0.113.9|<html>|{a}|[\"a\"|ips = [|table a {|whitelist inc|\"Acme|http://a.example/|a-b||é|a - - [b]";
    for name in names.split('|') {
        let line = format!("{name}:198.51.100.0-198.51.100.255\n");
        for (text, others) in [
            (line.clone(), ""),
            (format!("{line}A, B:192.0.2.0-192.0.2.255\n"), "192.0.2.0/24 "),
            (format!("192.0.2.1\n{line}deny 192.0.2.2;\n"), "192.0.2.1 192.0.2.2 "),
        ] {
            let outcome = feed(&text);
            assert_eq!(outcome.bans(), format!("{others}198.51.100.0/24"), "{text}");
            assert_eq!(outcome.said(), "", "{text}");
        }
    }
}

#[test]
fn a_range_in_a_comment_is_not_peer_guardians() {
    let line = "192.0.2.1 # A:198.51.100.0-198.51.100.255\n";
    assert_eq!(feed(line).bans(), "192.0.2.1");
    assert_eq!(feed("deny 192.0.2.1; # A:198.51.100.0-198.51.100.255").bans(), "192.0.2.1");
    // Among that format's lines, it is a name.
    let among = format!("B:203.0.113.0-203.0.113.1\n{line}C:203.0.113.2-203.0.113.3");
    assert_eq!(feed(&among).bans(), "198.51.100.0/24 203.0.113.0/31 203.0.113.2/31");
}

#[test]
fn a_table_with_only_a_header_is_empty() {
    for text in [
        "ip",
        "ip,reason\n",
        "IP Address",
        "banned_ip",
        "ip,attempts,failed\n",
        "IP Address,No. of reports,Reason as it was given\n",
        "source.ip,time.source\n",
        "[\n]\n",
        "# today\n\"first_seen_utc\",\"dst_ip\",\"dst_port\"\n# END 0 entries\n",
        "id,source,ip,reason,action,country,as,events_count,expiration,simulated,alert_id\n",
        "origin,scope,value,reason,type,duration\r\n",
        "sep=;\nOur list;\nIP Address;Note\n;\n",
        "Start\tEnd\tAttacks\n",
    ] {
        let outcome = feed(text);
        assert_eq!((&*outcome.bans(), &*outcome.said()), ("", ""), "{text}");
    }
}

#[test]
fn a_table_gives_the_same_however_a_spreadsheet_saves_it() {
    let table = [["seen", "ip", "note"], ["1", "192.0.2.1", "a"], ["2", "198.51.100.0/24", "b"]];
    for separator in [",", ";", "\t", "|", ", "] {
        for quote in ["", "\""] {
            let row = |cells: [&str; 3]| {
                cells.map(|cell| format!("{quote}{cell}{quote}")).join(separator) + "\r\n"
            };
            let (clean, empty) = (table.map(row).concat(), row(["", "", ""]));
            for text in [
                clean.to_uppercase(),
                format!("\u{feff}sep={}\r\n{clean}", &separator[..1]),
                format!("{}{empty}{clean}", row(["Addresses to ban", "", ""])),
                format!("Bans, as of 2026\r\n\r\n{clean}"),
                table.map(row).join(&empty) + &empty,
                table.map(|cells| format!("{separator}{}", row(cells))).concat(),
                clean
                    .replace("seen", "gesehen")
                    .replace("ip", "Angreifer")
                    .replace("note", "Grund"),
                clean.replace("192.0.2.1", "\u{a0}192.0.2.1 "),
                clean,
            ] {
                let outcome = feed(&text);
                assert_eq!(
                    (&*outcome.bans(), &*outcome.said()),
                    ("192.0.2.1 198.51.100.0/24", ""),
                    "{text}"
                );
            }
        }
    }
    let outcome = feed("Our list\n\nIP address\n=\"192.0.2.1\"\n\"\"\n");
    assert_eq!((&*outcome.bans(), &*outcome.said()), ("192.0.2.1", ""));
}
