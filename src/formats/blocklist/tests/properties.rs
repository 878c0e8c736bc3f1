//! Seeded tests of what must hold for any text.

use fastrand::Rng;

use super::*;

const PIECES: [&str; 34] = [
    "\"",
    "'",
    "\"\"\"",
    "[",
    "]",
    "[[",
    "{",
    "}",
    ",",
    "=",
    " = ",
    ":",
    ";",
    "#",
    "\\",
    " ",
    "\t",
    ".",
    "“",
    "’",
    "\0",
    "\u{feff}",
    "é",
    "x",
    "7",
    " - ",
    "(",
    "/",
    "~",
    "::",
    "word",
    "two words",
    "%%",
    "-",
];

/// Inserts, removes or replaces a few characters.
fn damaged(text: &str, pieces: &[&str], rng: &mut Rng) -> String {
    let mut chars: Vec<_> = text.chars().collect();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=chars.len());
        let piece = if rng.bool() { "" } else { pieces[rng.usize(..pieces.len())] };
        chars.splice(at..chars.len().min(at + rng.usize(..3)), piece.chars());
    }
    chars.into_iter().collect()
}

/// Damages each line in turn. `lines` pairs each with the entries that depend on it.
fn try_damage(lines: &[(&str, &[&str])], is_plain: bool) {
    let join = |lines: &[String]| lines.join("\n") + "\n";
    let texts: Vec<_> = lines.iter().map(|(text, _)| text.to_string()).collect();
    let (clean, problems) = read_as(is_plain, &join(&texts));
    let (clean, mut rng) = (sorted(&clean.unwrap().list), Rng::with_seed(14));
    assert!(problems.is_empty() && clean.len() > 5, "{problems:?}");
    let mut wrong = Vec::new();
    for round in 0..150 * lines.len() {
        let (at, mut texts) = (round % lines.len(), texts.clone());
        texts[at] = damaged(if round % 7 == 0 { "" } else { &texts[at] }, &PIECES, &mut rng);
        // These are edits with a meaning of their own: a line removed, a list ended, another heading.
        let text = crate::core::name::trim_blank(texts[at].split('#').next().unwrap());
        let is_word = text.trim_matches(['[', ']', ' ', '\t']).chars().all(char::is_alphabetic);
        if text.is_empty() || text == "]" || text.starts_with('[') && text.ends_with(']') && is_word
        {
            continue;
        }
        let (read, problems) = read_as(is_plain, &join(&texts));
        let read = read.unwrap();
        let now = sorted(&read.list);
        // An exception that is in doubt comes from the last good version.
        let is_kept = |entry: &str| entry.starts_with("allow") && read.has_unread_exceptions;
        let is_its_own =
            |entry: &str| lines[at].1.iter().any(|own| entry.split(' ').any(|word| word == *own));
        let lost: Vec<_> = clean
            .iter()
            .filter(|entry| !is_its_own(entry) && !now.contains(entry) && !is_kept(entry))
            .collect();
        let turned: Vec<_> = now
            .iter()
            .filter(|entry| {
                let other =
                    entry.strip_prefix("allow ").map_or(format!("allow {entry}"), Into::into);
                clean.contains(&other) && !is_its_own(entry)
            })
            .collect();
        if !lost.is_empty() || !turned.is_empty() {
            wrong.push(format!(
                "line {}, {:?}, changes {lost:?} {turned:?}: {problems:?}",
                at + 1,
                texts[at]
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn damage_to_one_line_of_a_plain_list_changes_no_other_lines_ban() {
    let lines: &[(&str, &[&str])] = &[
        ("# My list", &[]),
        ("troll", &["troll"]),
        ("\"Mary Ann\" # rude", &["Mary"]),
        ("203.0.113.7, pest", &["203.0.113.7", "pest"]),
        ("\"o'brien\"", &["o'brien"]),
        ("2001:db8::/48", &["2001:db8::/48"]),
        ("198.51.100.10-198.51.100.20", &["198.51.100.10-198.51.100.20"]),
        ("bore", &["bore"]),
    ];
    try_damage(lines, true);
    try_damage(lines, false);
}

#[test]
fn damage_to_one_line_of_toml_changes_no_other_lines_ban() {
    let lines: &[(&str, &[&str])] = &[
        ("ips = [\"203.0.113.7\", \"198.51.100.0/24\"]", &["203.0.113.7", "198.51.100.0/24"]),
        ("users = [", &["troll", "Mary", "bore"]),
        ("  \"troll\",", &["troll"]),
        ("  \"Mary Ann\", # rude", &["Mary"]),
        ("  'bore',", &["bore"]),
        ("]", &[]),
        ("allow_users = [", &["carol", "dave"]),
        ("  \"carol\",", &["carol"]),
        ("  \"dave\",", &["dave"]),
        ("]", &[]),
        ("allow_ips = [\"198.51.100.85\"]", &["198.51.100.85"]),
        ("[[ban]]", &[]),
        ("user = \"pest\"", &["pest"]),
        ("until = 2027-01-31", &["pest"]),
        ("reason = \"Flooded the comments\"", &[]),
        ("[[ban]]", &[]),
        ("posting_only = true", &["nag"]),
        ("user = \"nag\"", &["nag"]),
        ("[[ban]]", &[]),
        ("ip = \"192.0.2.1\"", &["192.0.2.1"]),
        ("reason = \"Spam\"", &[]),
        ("until = 2028-01-31", &["192.0.2.1"]),
    ];
    try_damage(lines, false);
}

const SAMPLE: &str = "ips = ['192.0.2.1-9', \"::1\"]\nusers = [\"a\",\n\"é\"]\nx.y = { z = [1.5, true] }\n\
                      [[ban]]\nip = '::/0'\nuntil = 2027-01-31\nreason = \"\"\"b\nc\"\"\"\n";

#[test]
fn what_the_toml_crate_takes_is_read_as_toml() {
    let (mut rng, pieces) = (Rng::with_seed(6), [&PIECES[..], &["\n"]].concat());
    let mut taken = 0;
    for _ in 0..4000 {
        let text = damaged(SAMPLE, &pieces, &mut rng);
        let Ok(table) = text.parse::<toml::Table>() else { continue };
        taken += 1;
        let is_toml = |statement: statements::Statement| {
            use statements::Kind::{Heading, Pair};
            matches!(statement.kind, Pair(..) | Heading { is_toml: true, .. })
        };
        assert!(statements::Statements::new(&text).all(is_toml), "{text}");
        let names = table.get("users").and_then(|users| users.as_array()).into_iter().flatten();
        let bans = read_text(&text).0;
        for name in names.filter_map(|name| crate::core::ban::Subject::user(name.as_str()?).ok()) {
            assert!(bans.contains(&name.to_string()), "{text}");
        }
    }
    assert!(taken > 400, "{taken}");
}

#[test]
fn no_bytes_panic_the_reader() {
    let words = [
        "users",
        "allow_ips",
        "ban",
        "until",
        "reason",
        "user",
        "\n",
        "\n",
        "\r",
        "203.0.113.7",
        "ban.user",
    ];
    let (mut rng, pieces) = (Rng::with_seed(7), [&PIECES[..], &words].concat());
    for _ in 0..8000 {
        let mut bytes = Vec::new();
        for _ in 0..rng.usize(..16) {
            match rng.u8(..12) {
                0 => bytes.push(rng.u8(..)),
                _ => bytes.extend(pieces[rng.usize(..pieces.len())].bytes()),
            }
        }
        let Some(text) = crate::formats::text::decode(&bytes, &mut Problems::new("")) else {
            continue;
        };
        let (read, problems) = read_as(rng.bool(), &text);
        let is_whole = read.as_ref().is_some_and(Blocklist::is_whole);
        assert!(is_whole || !problems.is_empty(), "{text:?}");
        assert!(read.is_none_or(|read| read.list.count() <= 2 * bytes.len()), "{text:?}");
    }
}

/// In quadratic time, each of these would take minutes.
#[test]
fn a_long_repetition_takes_linear_time() {
    let units = [
        "[",
        "'a,",
        "a = [\n",
        "a = \\\"\"\"\n",
        "a = { b = [\n",
        "users: a, ",
        "[ban] ",
        "a - ",
        "a\t",
        " ",
        "(",
        "user = 'a'\n",
        "%\nuser = a\n",
        "1,",
        "a ",
        "\"",
        "a:",
        "ban.user = 'a'\nb\n",
        "::1\t",
    ];
    for unit in units {
        for start in ["users = [", "[[ban]]\nuser = 'a'\n"] {
            let text = format!("{start}{}x", unit.repeat(30_000 / unit.len()));
            let (read, problems) = read_as(true, &text);
            assert!(read.is_some() && problems.len() <= 102, "{unit:?}");
        }
    }
}
