use super::*;

const CONTEXT: Context = Context { is_plain: false, names_in_link: &|_| Vec::new() };

/// The bans as sorted text, or `None` for a broken file, and the problems.
fn read_text(text: &str) -> (Option<Vec<String>>, Vec<String>) {
    let mut problems = Problems::new("f");
    let bans =
        read(text, Source::Store, &CONTEXT, &mut problems).map(|Blocklist { list, .. }| {
            let describe = |ban: Cow<Ban>| match ban.until {
                Some(until) => format!("{} {until}", ban.subject),
                None => ban.subject.to_string(),
            };
            let mut bans: Vec<_> = list.iter().map(describe).collect();
            bans.sort();
            bans
        });
    (bans, problems.into_vec().iter().map(ToString::to_string).collect())
}

#[test]
fn a_bad_entry_costs_only_itself() {
    let (bans, problems) =
        read_text("ips = [\n'203.0.113.7',\n'203.0.113',\n true]\nusers = '@troll, ,42,'");
    assert_eq!(bans.unwrap(), ["203.0.113.7", "42", "troll"]);
    assert!(
        problems[0].starts_with("f:3: `203.0.113` is skipped") && problems[1].starts_with("f:4:")
    );
}

#[test]
fn plain_slips_are_read_as_meant_and_reported() {
    for (text, expected) in [
        ("usres = ['troll']", vec!["troll"]),
        ("User = 'troll'", vec!["troll"]),
        ("users = [“troll”,\u{a0}‘pest’]", vec!["pest", "troll"]),
        ("[[bans]]\nuser = 'troll'", vec!["troll"]),
        ("[[ban]]\nuser = “troll”\nreason = \"said “go”\"", vec!["troll"]),
        (
            "[[ban]]\nuser = 'a'\nuntil = 2027-01-31\nusers = ['b']",
            vec!["a 2027-02-01T00:00:00Z", "b"],
        ),
    ] {
        let (bans, problems) = read_text(text);
        assert_eq!(
            (bans.unwrap(), problems.len()),
            (expected.iter().map(|s| s.to_string()).collect(), 1),
            "{text}"
        );
    }
}

#[test]
fn an_end_is_a_day_or_a_moment() {
    for (until, end) in [
        ("2027-01-31", "2027-02-01T00:00:00Z"),
        ("'2027-01-31'", "2027-02-01T00:00:00Z"),
        ("2027-01-31 12:30:00", "2027-01-31T12:30:00Z"),
        ("2027-01-31T12:30:00+02:00", "2027-01-31T10:30:00Z"),
    ] {
        assert_eq!(
            read_text(&format!("[[ban]]\nuser='a'\nuntil={until}")).0.unwrap(),
            [format!("a {end}")]
        );
    }
    assert_eq!(read_text("[[ban]]\nuser='a'\nuntil=9999-12-31").0.unwrap().len(), 1);
}

#[test]
fn a_term_that_cannot_be_read_costs_only_that_term() {
    let ends = [
        "'01/02/2027'",
        "28/02/2027",
        "2027-02-30",
        "28 Feb, 2027",
        "next week # ok",
        "\"2027-02-28",
        "",
        "2027",
        "0227-02-28",
        "[2027-02-28]",
        "2027-01-31\nuntil = 2027-02-28",
    ];
    let flags = ["'true'", "True", "yes", "1", "true\nposting_only = true"];
    let terms = ends
        .map(|end| format!("until = {end}"))
        .into_iter()
        .chain(flags.map(|flag| format!("posting_only = {flag}")));
    for term in terms {
        let mut problems = Problems::new("f");
        let text = format!("[[ban]]\n{term}\nuser = 'a'\n[[ban]]\nuser = 'b'");
        let list = read(&text, Source::Store, &CONTEXT, &mut problems).unwrap().list;
        assert_eq!(
            list.iter().filter(|ban| ban.holds(false, jiff::Timestamp::MAX)).count(),
            2,
            "{term}"
        );
        let problems = problems.into_vec();
        assert!(
            problems.len() == 1 && problems[0].message.contains("for now"),
            "{term}: {problems:?}"
        );
    }
    for swallowing in [
        "until = 2027-01-31 user = 'b'",
        "until = \"\"\"\nuser = 'b'",
        "until = 2027-01-31 [[ban]]",
    ] {
        assert!(
            read_text(&format!("[[ban]]\nuser = 'a'\n{swallowing}")).0.is_none(),
            "{swallowing}"
        );
    }
}

#[test]
fn a_file_that_is_cut_within_a_term_keeps_its_last_good_version() {
    for cut in
        ["until =", "until = \"28", "until = 2027-0", "until = 2027-01-31T1", "posting_only = tr"]
    {
        assert!(read_text(&format!("[[ban]]\nuser = 'a'\n{cut}")).0.is_none(), "{cut}");
    }
    for whole in ["until = 28/02/2027", "until = 2027-02-30", "posting_only = yes"] {
        assert_eq!(
            read_text(&format!("[[ban]]\nuser = 'a'\n{whole}")).0.unwrap(),
            ["a"],
            "{whole}"
        );
    }
}

#[test]
fn every_way_of_writing_a_table_is_read() {
    for text in [
        "[ban]\nuser = 'a'\nuntil = 2027-01-31",
        "ban = [\n{ until = 2027-01-31, 'user' = \"\\u0061\" }, # one\n]",
        "ban = {\n  user = \"\"\"a\"\"\",\n  until = '2027-01-31',\n}",
        "ban.user = 'a'\r\n\r\n\"ban\" . until = 2027-01-31\r\nips = []",
        "[[ ban ]] # note\nusers = ['a']\nreason = \"\"\"\n[[ban]]\nuser = 'b'\"\"\"\nuntil = 2027-02-01 00:00:00.0Z",
    ] {
        assert_eq!(
            read_text(text),
            (Some(vec!["a 2027-02-01T00:00:00Z".into()]), vec![]),
            "{text}"
        );
    }
}

#[test]
fn a_file_that_says_nothing_we_know_is_broken() {
    for text in [
        "users = [\"troll]",
        "users = ['a']\nusers = ['b']",
        "blocked = ['a']",
        "version = 2",
        "troll",
    ] {
        let (bans, problems) = read_text(text);
        assert!(bans.is_none() && problems.len() == 1, "{text}: {problems:?}");
    }
    assert_eq!(read_text("# nobody yet\nversion = 1"), (Some(vec![]), vec![]));
}

/// Repairs the two departures from TOML that the parser accepts: a control character in a comment,
/// and a space between a heading's brackets. Between an array's brackets a space changes nothing.
fn without_harmless_slips(text: &str) -> String {
    use toml_parser::lexer::TokenKind::{
        Comment, LeftSquareBracket, RightSquareBracket, Whitespace,
    };

    let tokens: Vec<_> = toml_parser::Source::new(text).lex().collect();
    let kind = |at: usize| tokens.get(at).map(|token| token.kind());
    let mut repaired = String::new();
    for (at, token) in tokens.iter().enumerate() {
        let written = &text[token.span().start()..token.span().end()];
        match (at.checked_sub(1).and_then(kind), token.kind(), kind(at + 1)) {
            (_, Comment, _) => repaired.extend(written.chars().filter(|c| !c.is_ascii_control())),
            (Some(LeftSquareBracket), Whitespace, Some(LeftSquareBracket))
            | (Some(RightSquareBracket), Whitespace, Some(RightSquareBracket)) => {}
            _ => repaired.push_str(written),
        }
    }
    repaired
}

#[test]
fn only_the_harmless_slips_are_repaired() {
    assert_eq!(without_harmless_slips("[ [ban] ] # a\0b"), "[[ban]] # ab");
    for text in ["a = '[ [\0] ]'", "a = '#\0'", "a = [ 1 2 ]", "\0"] {
        assert_eq!(without_harmless_slips(text), text);
    }
}

#[test]
fn no_edit_panics_or_multiplies_and_all_toml_is_taken() {
    let sample = "ips = ['192.0.2.1-9', \"::1\"]\nusers = \"a, é\"\nx.y = { z = [1.5, true] }\n[[ban]]\nip = '::/0'\nuntil = 2027-01-31\n";
    let pieces: Vec<char> = sample.chars().chain("“”{}.#\\\0".chars()).collect();
    let mut rng = fastrand::Rng::with_seed(6);
    for _ in 0..10_000 {
        let mut text: Vec<char> = sample.chars().collect();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..text.len());
            text.splice(
                at..at + rng.usize(..2),
                (0..rng.usize(..3)).map(|_| pieces[rng.usize(..pieces.len())]),
            );
        }
        let text = String::from_iter(text);
        let is_toml = toml::de::DeTable::parse(&text).is_ok();
        assert!(check(&text).is_ok() || !is_toml, "{text}");
        if syntax::check(&text, |_| false).is_ok() {
            assert!(toml::de::DeTable::parse(&without_harmless_slips(&text)).is_ok(), "{text:?}");
        }
        let (bans, problems) = read_text(&text);
        assert!(bans.map_or(!problems.is_empty(), |bans| bans.len() < 12));
    }
    assert!(read_text(&format!("ips = {}", "[".repeat(100_000))).0.is_none());
}
