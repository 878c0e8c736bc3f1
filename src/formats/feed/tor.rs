//! Tor's `exit-addresses`.

use super::sink::{Fault, Sink};
use super::words;

/// Returns whether the line was one of that file.
pub fn read(line: &str, number: u32, sink: &mut Sink) -> bool {
    let (keyword, rest) = words::first(words::before(line, "#").trim_end());
    let (value, time) = words::first(rest);
    match keyword {
        "ExitAddress" if words::is_address_like(value) && (time.is_empty() || is_time(time)) => {
            sink.entry(value.parse().map_err(Fault::Address), line, number);
            true
        }
        "ExitNode" => !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_hexdigit()),
        "Published" | "LastStatus" | "Downloaded" => is_time(rest),
        "@type" => value == "tordnsel",
        _ => false,
    }
}

fn is_time(text: &str) -> bool {
    text.get(4..5) == Some("-")
        && text.bytes().all(|byte| byte.is_ascii_digit() || b"-: TZ".contains(&byte))
}
