//! Files that are not feeds, though they may be full of addresses.

use super::peer_guardian;
use super::role::Role;
use super::sink::FeedError;
use super::words::{self, content, is_domain, is_one_of, most};
use crate::core::address::resembles_address;

pub fn error(kind: &str) -> FeedError {
    let hint = match kind {
        PAGE => "this is often an error or login page: use the address of the raw list",
        BLOCKLIST => "name it under `blocklist`, not under `feeds`",
        _ => "use a list with one address or range on each line, CSV or JSON",
    };
    FeedError::new(None, format!("the feed is {kind}"), hint)
}

pub const OTHER_JSON: &str = "JSON of something else";
const PAGE: &str = "an HTML or XML page, not a list of addresses";
const BLOCKLIST: &str = "a quietgate blocklist (TOML)";
const CISCO: &str = "a Cisco access list";
const NFTABLES: &str = "a set of nftables rules";

pub fn page(sample: &str) -> Option<&'static str> {
    let first = content(sample).next().filter(|line| peer_guardian::split(line).is_none())?;
    let tag = first.strip_prefix('<')?.to_ascii_lowercase();
    let apache = ["limit", "require", "if", "files", "directory", "location", "virtualhost"];
    let is_tag = tag.starts_with(['!', '?']) || tag.contains(['>', '=']) || tag == "html";
    (is_tag && !apache.iter().any(|section| tag.starts_with(section))).then_some(PAGE)
}

/// The kind of a file in which some lines would be mistaken for bans.
pub fn kind(sample: &str) -> Option<&'static str> {
    // One stray log or hosts-file line does not make a list a log or a hosts file.
    let is_common = |test: fn(&str) -> bool| {
        content(sample).any(test) && !most(content(sample), |line| !test(line))
    };
    if is_common(is_log_line) {
        return Some("a web server's log, whose visitors are not all to be banned");
    }
    if is_common(is_hosts_line) {
        return Some("a hosts file, which blocks domain names and not addresses");
    }
    let mut lines = content(sample);
    let is_fenced = lines.next().is_some_and(|line| line.starts_with("```"));
    if is_fenced && lines.next().is_some_and(|line| line.starts_with(['{', '['])) {
        return Some("JSON between the ``` lines of Markdown");
    }
    content(sample).filter(|line| peer_guardian::split(line).is_none()).find_map(opened_by)
}

/// The kind of file in which this line gives the lines after it another meaning.
fn opened_by(line: &str) -> Option<&'static str> {
    let (word, rest) = words::first(line);
    let (key, value) = line.split_once('=').unwrap_or_default();
    let is_key = is_one_of(key.trim(), "ips users allow_ips allow_users");
    if is_key && value.trim().starts_with(['[', '"', '\'']) || line.starts_with("[[ban]]") {
        Some(BLOCKLIST)
    } else if is_one_of(words::before(word, ">"), "<html <body <!doctype") {
        Some(PAGE)
    } else if word == "table" && rest.starts_with('<') && rest.contains('{') {
        Some("a table of pf.conf")
    } else if is_one_of(word, "table define set elements") && rest.contains('{') {
        Some(NFTABLES)
    } else if word == "acl" && rest.contains('{') {
        Some("an access list of BIND or Varnish")
    } else if is_one_of(word, "ip ipv6") && rest.starts_with("access-list ") {
        Some(CISCO)
    } else if is_heading(line) && Role::of(line) == Role::Allowed {
        Some("a file with a section of allowed addresses, which would be mistaken for bans")
    } else {
        None
    }
}

/// The start of a section in YAML, INI or TOML.
fn is_heading(line: &str) -> bool {
    line.ends_with([':', '[', ']']) && line.len() < 40 && !words::split(line).any(resembles_address)
}

pub fn is_log_line(line: &str) -> bool {
    line.contains(" HTTP/") && line.contains("] \"") || line.contains(" - - [")
}

pub fn is_hosts_line(line: &str) -> bool {
    let (address, rest) = words::first(line);
    let name = words::first(rest).0;
    is_one_of(address, "0.0.0.0 ::") && name.starts_with(char::is_alphabetic) && !rest.contains('.')
        || is_one_of(address, "0.0.0.0 127.0.0.1 127.0.1.1 255.255.255.255 :: ::1")
            && (is_domain(name) || name.contains("localhost") || name == "broadcasthost")
}

/// What a file with few entries or none seems to be.
pub fn describe(sample: &str) -> &'static str {
    let is_mostly = |test: fn(&str) -> bool| most(content(sample), test);
    if let Some(kind) = content(sample).find_map(kind_of_rule) {
        kind
    } else if is_mostly(|line| line.contains("://") || is_domain(words::first(line).0)) {
        "a list of URLs or domain names, not of addresses"
    } else if is_mostly(starts_with_integers) {
        "a table of addresses written as integers, such as IP2Location's"
    } else if is_mostly(starts_with_date) {
        "a log, or other lines that start with a date"
    } else if is_mostly(|line| line.split_whitespace().count() <= 2 && !line.contains(',')) {
        "of unknown format, perhaps a list of words or names"
    } else if is_mostly(|line| line.split(' ').count() > 4) {
        "of unknown format, perhaps prose"
    } else {
        "of unknown format"
    }
}

fn kind_of_rule(line: &str) -> Option<&'static str> {
    let (word, rest) = words::first(line);
    let second = words::first(rest).0;
    if is_one_of(word, "iptables ip6tables -A -I") && rest.contains("-j ") || line == "*filter" {
        Some("a set of iptables rules")
    } else if is_one_of(word, "add nft") && is_one_of(second, "element rule add") {
        Some(NFTABLES)
    } else if is_one_of(word, "/ip /ipv6") || word == "add" && rest.contains("address=") {
        Some("a MikroTik script")
    } else if word == "access-list" && !rest.is_empty()
        || is_one_of(word, "deny permit") && is_one_of(second, "ip tcp udp host")
    {
        Some(CISCO)
    } else if line.contains("Banned IP list:") || line.contains("fail2ban.actions") {
        Some("fail2ban's status or log")
    } else {
        None
    }
}

fn starts_with_integers(line: &str) -> bool {
    let mut cells = line.split([',', ';', '\t']).map(words::unquote);
    cells.by_ref().take(2).all(words::is_number) && cells.next().is_some()
}

fn starts_with_date(line: &str) -> bool {
    line.split_once('-').is_some_and(|(year, _)| year.len() == 4 && words::is_number(year))
        || is_one_of(words::first(line).0, "jan feb mar apr may jun jul aug sep oct nov dec")
}
