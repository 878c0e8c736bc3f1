//! Files that are not feeds, though they may be full of addresses.

use super::SAMPLE_LINES;
use super::record::Role;
use super::sink::FeedError;
use super::words::{self, is_one_of};
use crate::core::address::resembles_address;

pub fn error(kind: &str) -> FeedError {
    let hint = match kind {
        PAGE => "this is often an error or login page: use the address of the raw list",
        BLOCKLIST => "name it under `blocklist`, not under `feeds`",
        _ => "use a list with one address or range on each line, CSV or JSON",
    };
    FeedError::new(None, format!("the feed is {kind}"), hint)
}

const PAGE: &str = "an HTML or XML page, not a list of addresses";
const BLOCKLIST: &str = "a quietgate blocklist (TOML)";
pub const HOSTS_FILE: &str = "a hosts file, which blocks domain names and not addresses";

fn content(sample: &str) -> impl Iterator<Item = &str> {
    sample.lines().map(words::trim).filter(|line| !words::is_comment(line)).take(SAMPLE_LINES)
}

pub fn kind(sample: &str) -> Option<&'static str> {
    let tag = content(sample).next()?.strip_prefix('<').map(str::to_ascii_lowercase);
    let apache = ["limit", "require", "if", "files", "directory", "location", "virtualhost"];
    if tag.is_some_and(|tag| !apache.iter().any(|section| tag.starts_with(section))) {
        return Some(PAGE);
    }
    // One stray log or hosts-file line does not make a list a log or a hosts file.
    let lines = content(sample).count();
    let is_common =
        |test: fn(&str) -> bool| content(sample).filter(|l| test(l)).count() * 2 >= lines;
    if is_common(is_log_line) {
        return Some("a web server's log, whose visitors are not all to be banned");
    }
    if is_common(is_hosts_line) {
        return Some(HOSTS_FILE);
    }
    // Spares the reader a warning for every line of a file that is something else altogether.
    let has_no_address = !sample.lines().any(may_hold_address);
    content(sample)
        .find_map(kind_of_line)
        .or_else(|| has_no_address.then(|| without_entries(sample)))
}

fn may_hold_address(line: &str) -> bool {
    let mut runs = line.split(|c: char| !(c.is_ascii_hexdigit() || ".:*".contains(c)));
    let is_partial = |run: &str| run.contains('.') && words::partial_address(run).is_ok();
    !words::is_comment(words::trim(line))
        && (runs.any(|run| resembles_address(run) || is_partial(run))
            || is_one_of(words::first(line.trim()).0, "deny require"))
}

fn kind_of_line(line: &str) -> Option<&'static str> {
    let (word, rest) = words::first(line);
    let key = line.split_once('=').map_or("", |(key, _)| key.trim());
    if is_one_of(key, "ips users allow_ips allow_users") || line.starts_with("[[ban]]") {
        Some(BLOCKLIST)
    } else if is_one_of(words::before(word, ">"), "<html <body <!doctype") {
        Some(PAGE)
    } else if is_one_of(word, "*filter *nat *raw *mangle iptables ip6tables")
        || (is_one_of(word, "-A -I") && rest.contains("-j "))
    {
        Some("a set of iptables rules")
    } else if (is_one_of(word, "table define set elements") && rest.contains('{'))
        || (is_one_of(word, "add nft") && is_one_of(words::first(rest).0, "element rule add"))
    {
        Some("a set of nftables rules")
    } else if is_one_of(word, "/ip /ipv6") || (word == "add" && rest.contains("address=")) {
        Some("a MikroTik script")
    } else if word == "acl" && rest.contains('{') {
        Some("an access list of BIND or Varnish")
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
    is_one_of(address, "0.0.0.0 127.0.0.1 127.0.1.1 255.255.255.255 :: ::1")
        && (is_domain(name) || name.contains("localhost") || name == "broadcasthost")
}

fn is_domain(word: &str) -> bool {
    word.rsplit_once('.').is_some_and(|(_, top)| top.starts_with(char::is_alphabetic))
}

/// Describes a file in which no entry was found.
pub fn without_entries(sample: &str) -> &'static str {
    let is_name = |line: &&str| line.contains("://") || is_domain(words::first(line).0);
    if content(sample).filter(is_name).count() * 2 > content(sample).count() {
        "a list of URLs or domain names, not of addresses"
    } else {
        "of unknown format: no line of it bans an address"
    }
}
