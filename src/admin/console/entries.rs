//! The one field that takes a name, an address, a range, a link to a journal, or a list of them.

use std::collections::HashSet;

use crate::config::Config;
use crate::core::address::{AddressRange, resembles_address};
use crate::core::ban::Subject;
use crate::core::label::Label;
use crate::core::name::trim_blank;
use crate::core::post::Post;
use crate::core::scope::Scope;
use crate::formats::problem::Quoted;
use crate::moderation::Refused;

/// Each entry as written, with its parsed subject. Duplicates are dropped.
pub fn read<'t>(text: &'t str, config: &Config) -> Vec<(&'t str, Result<Subject, Refused>)> {
    let lines = text.lines().filter(|line| !trim_blank(line).starts_with("# "));
    let lines = lines.map(without_comment);
    let parts = lines.flat_map(|line| line.split([',', ';', '\t']));
    let parts = parts.map(|part| trim_blank(part).trim_matches(['"', '“', '”']));
    // Spaces separate addresses, but a name may contain one.
    let entries = parts.flat_map(|part| {
        let is_several = part.split_whitespace().all(resembles_address);
        part.split(move |c: char| is_several && c.is_whitespace())
    });
    let mut seen = HashSet::new();
    let entries = entries.filter(|entry| !entry.is_empty() && seen.insert(*entry));
    entries.map(|entry| (entry, subject(entry, config).map_err(Refused::Invalid))).collect()
}

/// Strips a trailing comment, but only after addresses: `Fan #1` may be a name.
fn without_comment(line: &str) -> &str {
    let before = line.split(" #").next().and_then(|line| line.split(" ; ").next());
    before.filter(|before| before.split_whitespace().all(resembles_address)).unwrap_or(line)
}

fn subject(entry: &str, config: &Config) -> Result<Subject, String> {
    let error = match AddressRange::entered(entry) {
        Ok(range) => return Ok(Subject::Addresses(range)),
        Err(error) => error,
    };
    let names = config.names_in_link(&Scope::Global, entry);
    let name = match names.first() {
        Some(name) => name,
        None if entry.contains("://") => {
            return Err("a link must lead to a journal; type the name instead".into());
        }
        None if entry.split_whitespace().any(resembles_address) => {
            return Err(format!("{} looks like a mistyped address: {error}", Quoted(entry)));
        }
        None => entry.trim_start_matches('/').trim_start_matches('~'),
    };
    Subject::user(name).map_err(|error| format!("{} cannot be used: {error}", Quoted(entry)))
}

/// Whether an entry is probably meant for a label, and not a name: "Visitor K7Q2", or "K7Q2"
/// if that is among `posts`. With an `@` it is always a name.
pub fn means_label(entry: &str, posts: &[Post]) -> bool {
    let is_code = |label: Label| posts.iter().any(|post| post.poster.label() == Some(&label));
    !entry.starts_with('@') && (Label::resembles(entry) || entry.parse().is_ok_and(is_code))
}
