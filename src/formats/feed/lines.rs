//! The formats with one rule to a line. People paste them together, so the format is detected for
//! each line.

use super::apache::Apache;
use super::hosts_deny::HostsDeny;
use super::ipset::Ipset;
use super::nginx::Nginx;
use super::sink::{FeedError, Sink};
use super::{plain, words};

pub const PLAIN: &str = "plain list";

pub fn read(text: &str, sink: &mut Sink) -> Result<&'static str, FeedError> {
    let (mut nginx, mut apache) = (Nginx::default(), Apache::default());
    let (mut hosts_deny, mut ipset) = (HostsDeny::default(), Ipset::default());
    let mut format = None;
    let mut lines = text.lines().zip(1..=u32::MAX);
    while let Some((line, number)) = lines.next() {
        if let Some(range) = plain::bare(line).filter(|_| !nginx.is_mid_statement()) {
            sink.ban(range, number);
            continue;
        }
        if words::is_comment(words::trim(line)) && !nginx.is_mid_statement() {
            continue;
        }
        let mut line = words::tidy(line);
        while let Some(kept) = line.trim_end().strip_suffix('\\').map(str::len) {
            let joined = line.to_mut();
            joined.truncate(kept);
            joined.push(' ');
            let Some((next, _)) = lines.next() else { break };
            joined.push_str(&words::tidy(next));
        }
        let line = words::trim(&line);
        let found = if apache.read(line, number, sink) {
            "Apache rules"
        } else if nginx.read(line, number, sink)? {
            "nginx rules"
        } else if ipset.read(line, number, sink) {
            "ipset save"
        } else if read_tor(line, number, sink) {
            "Tor exit addresses"
        } else if hosts_deny.read(line, number, sink) {
            "hosts.deny"
        } else {
            plain::read(line, number, sink);
            continue;
        };
        format.get_or_insert(found);
    }
    nginx.finish(sink)?;
    apache.finish(sink);
    ipset.finish(sink);
    Ok(format.unwrap_or(PLAIN))
}

fn read_tor(line: &str, number: u32, sink: &mut Sink) -> bool {
    match words::first(line) {
        ("ExitAddress", rest) => sink.entry(words::first(rest).0.parse(), line, number),
        ("ExitNode" | "Published" | "LastStatus" | "Downloaded" | "@type", _) => {}
        _ => return false,
    }
    true
}
