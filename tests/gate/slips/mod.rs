//! An owner's file means what she meant: each slip leaves her ban in force, or is named to her.

mod table;

use std::net::IpAddr;

use serde_json::Value;

use self::table::Slip;
use crate::support::*;

/// A gate with a journal for each file, named `j0`, `j1` and so on, and what `check` finds in them.
fn start(files: impl Iterator<Item = (&'static str, Vec<u8>)>) -> (Upstream, Gate, Vec<Value>) {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "", JWT);
    for (at, (ending, bytes)) in files.enumerate() {
        folder.save(&format!("journals/j{at}.{ending}"), bytes);
    }
    let problems = folder.run("check --json").json()["problems"].as_array().unwrap().clone();
    (upstream, folder.start(), problems)
}

fn problems_of(at: usize, problems: &[Value]) -> Vec<&Value> {
    let name = format!("journals/j{at}.");
    problems.iter().filter(|problem| problem["file"].as_str().unwrap().starts_with(&name)).collect()
}

fn is_blocked(gate: &Gate, at: usize, who: &str) -> bool {
    let request = gate.get(&format!("/~j{at}"));
    let request = if who.parse::<IpAddr>().is_ok() { request.ip(who) } else { request.user(who) };
    request.status() == 503
}

fn try_all(slips: &[Slip]) {
    let (_upstream, gate, problems) =
        start(slips.iter().map(|slip| (slip.ending, slip.text.into())));
    let mut wrong = Vec::new();
    for (at, slip) in slips.iter().enumerate() {
        let problems = problems_of(at, &problems);
        let each = |list: &'static str| list.split(", ").filter(|who| !who.is_empty());
        let passes: Vec<_> = each(slip.blocked).filter(|who| !is_blocked(&gate, at, who)).collect();
        let harmed: Vec<_> = each(slip.spared).filter(|who| is_blocked(&gate, at, who)).collect();
        let is_told = match slip.line {
            0 => problems.is_empty(),
            line => problems.iter().any(|problem| problem["line"] == line && problem["mend"] != ""),
        };
        if !passes.is_empty() || !harmed.is_empty() || !is_told {
            let text = slip.text;
            wrong.push(format!(
                "{text:?} lets in {passes:?}, blocks {harmed:?}, and gives {problems:?}"
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_plain_list_holds_with_no_complaint() {
    try_all(table::CORRECT);
}

#[test]
fn a_slip_in_a_list_or_its_key_is_read_as_meant_or_named() {
    try_all(table::KEYS);
}

#[test]
fn a_link_bans_the_one_user_of_this_site_to_whom_it_leads() {
    try_all(table::LINKS);
}

#[test]
fn a_slip_in_a_block_gives_no_ban_the_terms_of_another() {
    try_all(table::BLOCKS);
}

#[test]
fn a_slip_in_a_plain_list_is_read_as_meant_or_named() {
    try_all(table::PLAIN_LISTS);
}

#[test]
fn no_note_or_stray_word_is_a_ban() {
    try_all(table::STRAY_WORDS);
}

#[test]
fn a_doubtful_exception_neither_grants_nor_bans() {
    let texts = table::DOUBTFUL_EXCEPTIONS.iter().flat_map(|line| {
        ["toml", "txt"].map(|ending| (ending, format!("ips = [\"203.0.113.0/24\"]\n{line}\n")))
    });
    let texts: Vec<_> = texts.collect();
    let (_upstream, gate, problems) =
        start(texts.iter().map(|(ending, text)| (*ending, text.clone().into())));
    for (at, (_, text)) in texts.iter().enumerate() {
        let from = |address| gate.get(&format!("/~j{at}")).user("carol").ip(address).status();
        assert_eq!([from("203.0.113.7"), from("192.0.2.1")], [503, 200], "{text}");
        assert!(!problems_of(at, &problems).is_empty(), "{text}");
    }
}

#[test]
fn an_exact_exception_holds_beside_a_slip() {
    let texts = [
        "users = [troll]\nallow_users = [\"carol\"]",
        "allow_users = [“carol”]",
        "ALLOW_USERS = [\"carol\"]",
        "allow_users = [\"dave\"]\nallow_users = [\"carol\"]",
        "allow_users = [\n\"dave\",\n%%\n\"carol\",\n]",
    ];
    let files =
        texts.iter().map(|text| ("toml", format!("ips = [\"203.0.113.7\"]\n{text}\n").into()));
    let (_upstream, gate, _) = start(files);
    for (at, text) in texts.iter().enumerate() {
        let status = |user| gate.get(&format!("/~j{at}")).user(user).ip("203.0.113.7").status();
        assert_eq!([status("carol"), status("erin")], [200, 503], "{text}");
    }
}

#[test]
fn a_name_with_a_space_needs_no_quotes_where_such_names_are_usual() {
    let folder = diary(&Upstream::start(), "", &format!("name_alphabet = 'a-z '\n{JWT}"));
    let folder = folder.with("journals/alice.txt", "Mary Ann\n");
    assert_has(&folder.run("check").ok().out, "1 ban from 4 sources, 0 errors, 0 warnings");
}

#[test]
fn a_file_of_sentences_is_refused_by_name() {
    let text =
        "Notes\n\nThese are the lists of our journals.\nAsk Sam before you change one, please.\n";
    let (_upstream, gate, problems) =
        start(["txt", "toml"].into_iter().map(|ending| (ending, text.into())));
    for at in 0..2 {
        assert!(!is_blocked(&gate, at, "Notes") && !is_blocked(&gate, at, "please"));
        assert_has(&format!("{:?}", problems_of(at, &problems)), "mostly sentences");
    }
}

#[test]
fn a_name_with_an_accent_holds_however_the_file_was_saved() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let files: [Vec<u8>; 7] = [
        b"# caf\xe9\nusers = [\"Jos\xc3\xa9\"]\n".into(),
        b"\xef\xbb\xbfusers = [\"Ren\xe9\", \"Jos\xc3\xa9\"] # \x92\n".into(),
        b"Jos\xc3\xa9\n\xff\n".into(),
        b"Jos\xe9\r\n".into(),
        b"Jos\xc3\xa9\ntroll\npe\0st\n".into(),
        utf16("\u{feff}José\r\n"),
        utf16("José\r\n"),
    ];
    let (_upstream, gate, _) = start(files.iter().map(|bytes| ("toml", bytes.clone())));
    for (at, bytes) in files.iter().enumerate() {
        assert!(is_blocked(&gate, at, "José"), "{}", bytes.escape_ascii());
    }
    assert!(is_blocked(&gate, 1, "René"));
}
