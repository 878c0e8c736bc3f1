//! A table's ends and flags.

use jiff::{SignedDuration, Timestamp};

use super::{assert_imports, import_with};

const END_OF_JANUARY: &str = "~a|||2087-02-01T00:00:00Z";

fn ending(until: &str) -> String {
    format!("user;until\na;{until}\n")
}

#[test]
fn a_table_of_addresses_keeps_its_reasons_and_ends() {
    let text = "ip,reason,until\n192.0.2.1,Old,2020-01-31\n192.0.2.2,New,2127-01-31\n";
    let imported = import_with(text, "");
    assert_eq!(imported.bans, ["192.0.2.2||New|2127-02-01T00:00:00Z"]);
    assert_eq!(imported.said, "imported 1 ban (CSV); 0 already banned, 1 ended, 0 refused\n");
}

#[test]
fn an_end_may_have_any_spelling_with_one_meaning() {
    for until in [
        "2087-01-31",
        "31/01/2087",
        "1/31/2087",
        "1/31/87",
        "January 31st, 2087",
        "3694896000",
        "3694896000000",
    ] {
        assert_imports(&ending(until), &[END_OF_JANUARY], &[]);
    }
    for until in ["", "never", "Infinity", "PERMANENT", "0", "NULL", "0000-00-00 00:00:00"] {
        assert_imports(&ending(until), &["~a"], &[]);
    }
}

#[test]
fn what_a_spreadsheet_makes_of_a_date_is_read_and_named() {
    assert_imports(&ending("68333"), &[END_OF_JANUARY], &["`68333` ends at 2087-02-01"]);
    for (until, warning) in
        [("68333,5", "a spreadsheet's dates"), ("1/31/2087 12:00", "taken as UTC")]
    {
        assert_imports(&ending(until), &["~a|||2087-01-31T12:00:00Z"], &[warning]);
    }
}

#[test]
fn the_order_of_day_and_month_is_proved_by_other_rows_or_not_guessed() {
    let table = |others: &str| format!("user,until\na,01/02/2087\n{others}");
    let b = "~b|||2087-02-01T00:00:00Z";
    assert_imports(&table("b,31/01/2087"), &["~a|||2087-02-02T00:00:00Z", b], &[]);
    assert_imports("user,until\na,01/02/87\nb,1/31/87", &["~a|||2087-01-03T00:00:00Z", b], &[]);
    assert_imports(&table("b,01/31/2087"), &["~a|||2087-01-03T00:00:00Z", b], &[]);
    let doubt = "file:2: this ban has no end: `01/02/2087` could be more than one date; write year-month-day";
    assert_imports(&table("b,2087-01-31"), &["~a", b], &[doubt]);
    assert_imports(
        &table("b,31/01/2087\nc,01/31/2087"),
        &["~a", b, &b.replace('b', "c")],
        &[doubt],
    );
}

#[test]
fn a_term_that_cannot_be_read_never_lifts_its_ban() {
    for until in ["soon", "20/01/20", "7", "43200", "3.69E+09", "1927-01-31", "########", "1M"] {
        assert_imports(
            &ending(until),
            &["~a"],
            &[&format!("file:2: this ban has no end: `{until}`")],
        );
    }
    assert_imports("user,duration\na,50000\n", &["~a"], &["`50000` is not a length of time"]);
    assert_imports("user,until,expires\na,2020-01-31,never\n", &["~a"], &["keep one"]);
    assert_imports(
        "user,posting only\na,maybe\n",
        &["~a"],
        &["file:2: this ban stops reading too"],
    );
}

#[test]
fn a_length_of_time_counts_from_the_row_s_start_or_from_now() {
    assert_imports("user,banned on,duration\na,2087-01-01,1 month\n", &[END_OF_JANUARY], &[]);
    assert_imports("user,date_utc,Duration (days)\na,2087-01-01,31\n", &[END_OF_JANUARY], &[]);
    let before = Timestamp::now();
    let imported = import_with("user,expiration\na,3h59m55.2s\nb,-5m\n", "");
    let [ban] = &imported.bans[..] else { panic!("{imported:?}") };
    let end: Timestamp = ban.rsplit('|').next().unwrap().parse().unwrap();
    let start = end - SignedDuration::from_millis(14_395_200);
    assert!(before.as_second() <= start.as_second() && start <= Timestamp::now(), "{imported:?}");
    assert!(imported.said.contains("count from now"), "{imported:?}");
}

#[test]
fn a_flag_may_have_any_usual_spelling() {
    let (yes, no) = ("TRUE|yes|1|x|WAHR|=TRUE()|1.0", "FALSE|No|0||FAUX|-|0.0");
    for (flags, is_posting) in [(yes, true), (no, false)] {
        let rows: String =
            flags.split('|').enumerate().map(|(at, flag)| format!("u{at},{flag}\n")).collect();
        let imported = import_with(format!("user,posting_only\n{rows}"), "");
        let posting = imported.bans.iter().filter(|ban| ban.ends_with("posting") == is_posting);
        assert!(posting.count() == 7 && imported.said.lines().count() == 1, "{imported:?}");
    }
}

#[test]
fn a_guard_is_taken_off_and_a_long_reason_is_cut() {
    assert_imports("user\n'007\n=\"0012\"\n'-x\n'tis\n", &["~007", "~0012", "~-x", "~'tis"], &[]);
    let reason = "x".repeat(2000);
    assert_imports(&format!("user,reason\na,{reason}y"), &[&format!("~a||{reason}")], &["is cut"]);
}
