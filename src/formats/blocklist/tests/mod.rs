mod properties;

use super::*;
use crate::core::ban::Ban;

fn read_as(is_plain: bool, text: &str) -> (Option<Blocklist>, Vec<String>) {
    let (mut problems, context) = (
        Problems::new("f"),
        Context { is_plain, has_spaces_in_names: false, names_in_link: &|_| Vec::new() },
    );
    let blocklist = read(text, Source::Store, &context, &mut problems);
    (blocklist, problems.into_vec().iter().map(ToString::to_string).collect())
}

fn describe(ban: &Ban) -> String {
    let until = ban.until.map(|until| format!(" {until}")).unwrap_or_default();
    format!("{}{until}{}", ban.subject, if ban.posting_only { " posting" } else { "" })
}

fn sorted(list: &BanList) -> Vec<String> {
    let exceptions = list.exceptions().map(|subject| format!("allow {subject}"));
    let mut all: Vec<_> = list.iter().map(|ban| describe(&ban)).chain(exceptions).collect();
    all.sort();
    all
}

/// The bans and exceptions as sorted text, and the problems.
fn read_text(text: &str) -> (Vec<String>, Vec<String>) {
    let (blocklist, problems) = read_as(false, text);
    (sorted(&blocklist.unwrap().list), problems)
}

fn is_whole(text: &str) -> bool {
    read_as(false, text).0.is_some_and(|blocklist| blocklist.is_whole())
}

#[test]
fn a_bad_entry_costs_only_itself() {
    let text = "ips = [\n'203.0.113.7',\n'203.0.113',\n true]\nusers = '@troll, ,42,'";
    let (bans, problems) = read_text(text);
    assert_eq!(bans, ["203.0.113.7", "42", "troll"]);
    assert!(
        problems[0].starts_with("f:3: `203.0.113` is skipped") && problems[1].starts_with("f:4:")
    );
    assert!(is_whole(text));
}

#[test]
fn a_slip_is_reported_once_with_how_the_line_should_look() {
    for (text, meant) in [
        ("users = [troll pest]x", "users = [\"troll\", \"pest\"]"),
        ("users = troll, pest", "`users = [\"troll\", \"pest\"]`"),
        ("users = [“troll”,\u{a0}“pest”]", "`users = [\"troll\", \"pest\"]`"),
        ("ips = [203.0.113.7]", "`ips = [\"203.0.113.7\"]`"),
        ("[[ban]]\nuser = troll", "`user = \"troll\"`"),
        ("[[ban]]\nuser = 'a'\nreason = very rude # note", "`reason = \"very rude\"`"),
        ("[[ban]]\nuser = 'a'\nreason = said 'go'", "`reason = \"said 'go'\"`"),
        ("[[ban]]\nuser = 'a'\nuntil = 31 Jan 2027", "`until = 2027-01-31`"),
        ("[[ban]\nuser = 'a'", "`[[ban]]`"),
        ("usres = ['troll']", "`users`"),
        ("- troll", "`troll`"),
        ("troll (203.0.113.7)", "`troll`, and the rest as a note that bans nobody"),
        ("troll 12/3/2026", "stops only someone with exactly that name"),
        ("troll and pest", "one name or address to a line"),
        ("troll\nFriends:", "only for those who are banned"),
    ] {
        let (_, problems) = read_text(text);
        assert!(problems.len() == 1 && problems[0].contains(meant), "{text}: {problems:?}");
    }
}

#[test]
fn slips_leave_room_for_the_line_that_does_not_work() {
    let (bans, problems) = read_text(&format!(
        "{}203.0.113\n",
        (0..500).map(|n| format!("- u{n}\n")).collect::<String>()
    ));
    assert_eq!(bans.len(), 500);
    assert!(problems.iter().any(|problem| problem.starts_with("f:501:")));
    assert!(problems.iter().any(|problem| problem.contains("470 more slips")));
}

#[test]
fn warnings_leave_room_for_every_line_that_does_not_work() {
    let (_, problems) = read_text(&format!("{}203.0.113\n192.0.2\n", "Mary Ann\n".repeat(200)));
    assert!(
        problems[98].starts_with("f:201:") && problems[99].starts_with("f:202:"),
        "{problems:?}"
    );
}

#[test]
fn a_title_of_a_page_is_a_link_and_always_reported() {
    let names_in_link =
        &|link: &str| link.strip_prefix("user:").map(Into::into).into_iter().collect();
    let (mut problems, text) = (Problems::new("f"), "- bore\n".repeat(40) + "user:troll\n");
    let read = read(
        &text,
        Source::Store,
        &Context { is_plain: true, has_spaces_in_names: false, names_in_link },
        &mut problems,
    );
    assert_eq!(sorted(&read.unwrap().list)[39..], ["bore", "troll"]);
    assert!(!problems.has_errors());
    assert!(problems.into_vec().iter().any(|problem| problem.line == Some(41)));
}

#[test]
fn an_end_is_a_day_or_a_moment() {
    for (until, end) in [
        ("2027-01-31", "2027-02-01T00:00:00Z"),
        ("'2027-01-31'", "2027-02-01T00:00:00Z"),
        ("31/01/2027 # day first", "2027-02-01T00:00:00Z"),
        ("“January 31, 2027”", "2027-02-01T00:00:00Z"),
        ("2027-01-31 12:30:00", "2027-01-31T12:30:00Z"),
        ("2027-01-31T12:30:00+02:00", "2027-01-31T10:30:00Z"),
    ] {
        assert_eq!(read_text(&format!("[[ban]]\nuser='a'\nuntil={until}")).0, [format!("a {end}")]);
    }
    assert_eq!(read_text("[[ban]]\nuser='a'\nuntil=9999-12-31").0.len(), 1);
}

#[test]
fn a_term_that_cannot_be_read_costs_only_that_term() {
    let ends = [
        "'01/02/2027'",
        "2027-02-30",
        "next week # ok",
        "",
        "2027",
        "0227-02-28",
        "[2027-02-28]",
        "\"\"\"",
        "2027-01-31 [[ban]]",
        "2027-01-31\nuntil = 2027-02-28",
    ];
    let flags = ["'true'", "yes", "1", "true\nposting_only = true"];
    let terms = ends.map(|end| format!("until = {end}")).into_iter();
    for term in terms.chain(flags.map(|flag| format!("posting_only = {flag}"))) {
        let text = format!("[[ban]]\n{term}\nuser = 'a'\n[[ban]]\nuser = 'b'");
        let (bans, problems) = read_text(&text);
        assert_eq!(bans, ["a", "b"], "{term}");
        assert!(problems.len() == 1 && problems[0].contains("for now"), "{term}: {problems:?}");
        assert!(is_whole(&text), "{term}");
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
        assert_eq!(read_text(text), (vec!["a 2027-02-01T00:00:00Z".into()], vec![]), "{text}");
    }
}

#[test]
fn a_list_beside_a_dotted_subject_takes_no_terms_wherever_that_stands() {
    let text = "ban.user = 'a'\nversion = 1\nban.users = ['b']\nban.posting_only = true\n";
    assert!(read_text(text).0.contains(&"b".into()));
}

#[test]
fn a_line_that_may_have_held_a_ban_keeps_the_file_from_being_whole() {
    for text in [
        "users = [\"troll]\n",
        "users = [\"troll\"\n",
        "users = [\n",
        "users =\n",
        "users = ['a']\nxyz = ['b']\n",
        "users = ['a']\n%%\n",
        "enabled = true\n",
        "[[ban]]\nxyz = 'a'\n",
        "[[xyz]]\nuser = 'a'\n",
        "troll\nthis is not a name\n",
        "version = 2\n",
        "troll/pest\n",
        "users = [['a'], 'b']\n",
        "users = ['a']\n[[ban]]",
        "[[ban]]\nuser = 'a'\nuntil = 2027-0",
    ] {
        assert!(!is_whole(text) && !read_as(false, text).1.is_empty(), "{text}");
    }
    for text in [
        "",
        "# nobody\nversion = 1",
        "users = []\ncomment = 'x'",
        "users = [a]\nusers = b",
        "- a\n",
        "[[ban]]\nuser = 'a'\nuntil = forever",
    ] {
        assert!(is_whole(text), "{text}");
    }
}

#[test]
fn the_last_good_version_keeps_its_bans_and_only_the_exceptions_that_were_lost() {
    let good =
        "users = ['a', 'b']\nips = ['192.0.2.0/24']\nallow_users = ['c']\n[[ban]]\nuser = 'd'\n";
    let over =
        |text| sorted(&read_as(false, text).0.unwrap().over(&read_as(false, good).0.unwrap().list));
    assert_eq!(
        over(
            "users = ['a', 'e']\nips = ['192.0.2.0/24]\n[[ban]]\nuser = 'd'\nposting_only = true\n"
        ),
        ["192.0.2.0/24", "a", "b", "d", "d posting", "e"]
    );
    for text in [
        "allow_users = ['c\n",
        "users = ['a',",
        "users = ['a']\nallo",
        "users = ['a']\nxyz = ['c']\n",
    ] {
        assert_eq!(over(text), ["192.0.2.0/24", "a", "allow c", "b", "d"], "{text}");
    }
}
