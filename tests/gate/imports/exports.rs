//! Exports that someone has edited.

use super::{assert_imports, assert_refused, import_with, site};
use crate::support::{assert_has, rows};

const CSV: &str = "scope,user,ip,reason,until,posting_only,actor,role,at
diary/alice,troll,,Rude,,true,alice,owner,2026-01-15T12:07:00.25Z
";
const JSON: &str = r#"{"quietgate_export": 1, "bans": [
{"scope":"diary/alice","subject":"troll","user":"troll","ip":null,"reason":"Rude","until":null,"posting_only":true,"source":"store","actor":"alice","role":"owner","at":"2026-01-15T12:07:00.25Z"}
]}
"#;
const TROLL: &str = "~troll|diary/alice|Rude||posting";

#[test]
fn a_row_that_was_added_by_hand_is_read() {
    for (row, ban) in [
        ("diary,newguy,,Spam,,,,,", "~newguy|diary|Spam"),
        ("Global,newguy", "~newguy"),
        ("\"diary,newguy,,\"\"Spam, again\"\",,,,,\"", "~newguy|diary|Spam, again"),
        ("diary,,2001:db8::1,,2127-02-03,Yes", "2001:db8::/64|diary||2127-02-04T00:00:00Z|posting"),
    ] {
        assert_imports(&format!("{CSV}{row}\n"), &[TROLL, ban], &[]);
    }
    let added = JSON.replace("\n]", "\n{\"scope\":\"diary\",\"user\":\"newguy\"},\n]");
    assert_imports(&added, &[TROLL, "~newguy|diary"], &[]);
}

#[test]
fn a_row_without_a_scope_takes_the_command_s() {
    let text = format!("{CSV},newguy\n");
    assert_imports(&text, &[TROLL, "~newguy"], &["file:3: this row has no scope"]);
    let moved = import_with(text, "--scope diary/bob").bans;
    assert_eq!(moved, ["~newguy|diary/bob", "~troll|diary/bob|Rude||posting"]);
}

#[test]
fn a_maker_outlasts_a_spreadsheet_and_a_new_row_is_the_importer_s() {
    let text =
        CSV.replace("owner,2026-01-15T12:07:00.25Z", "Owner,1/15/2026 12:07") + "diary,newguy";
    let folder = site().with("file", text);
    assert_eq!(folder.run("import file").ok().err, "");
    let bans = folder.run("bans --json").json();
    assert_eq!(rows(&bans, &["actor", "role"]), ["alice owner", "operator admin"]);
    assert_eq!(bans[0]["at"], "2026-01-15T12:07:00Z");
}

#[test]
fn a_lost_column_or_a_mistyped_site_is_named() {
    let without = |column: &str, cell: &str| CSV.replace(column, "").replacen(cell, "", 1);
    assert_imports(
        &without("ip,", "Rude,").replace("reason,", "").replace(",,,", ",,"),
        &["~troll|diary/alice|||posting"],
        &[],
    );
    assert_imports(
        &without("posting_only,", "true,"),
        &["~troll|diary/alice|Rude"],
        &["no column `posting_only`"],
    );
    assert_refused(&without("scope,", "diary/alice,"), "add --scope");
    let noted = CSV.replace(",at\n", ",at,Notes\n").replace("Rude", "").replace("Z\n", "Z,checked");
    assert_imports(&noted, &["~troll|diary/alice|||posting"], &["`Notes` is left out"]);
    assert_refused(&CSV.replace("until", "when"), "if `when` is that column");
    assert_has(
        &import_with(CSV.replace("diary", "dairy"), "").said,
        "file:2: bans in `dairy` hold nowhere",
    );
}

#[test]
fn an_edit_of_a_ban_that_the_store_has_is_not_dropped_in_silence() {
    let folder = site().with("file", CSV).with("edited", CSV.replace("true", "false"));
    folder.run("import file").ok();
    assert_eq!(folder.run("import file").ok().err, "");
    assert_has(
        &folder.run("import edited").ok().err,
        "edited:2: the store keeps its own terms for 1 ban",
    );
}

#[test]
fn json_takes_an_editor_s_slips_but_is_refused_if_it_is_cut_short() {
    for text in [
        format!("// mine\n{JSON}"),
        format!("```json\n{JSON}```"),
        JSON.replace(": 1,", ": \"1.0\","),
    ] {
        assert_imports(&text, &[TROLL], &[]);
    }
    let damaged = JSON.replace("[\n", "[\n{\"scope\":\"diary\",\"user\":\"pest},\n");
    assert_imports(&damaged, &[TROLL], &["file:2: the row"]);
    assert_imports(
        &JSON.replace("\"user\":\"troll", "\"user\":\"x"),
        &[&TROLL.replace("troll", "x")],
        &["`subject`"],
    );
    for end in [JSON.len() - 2, JSON.len() - 4, JSON.len() - 30] {
        assert_refused(&JSON[..end], "cut short");
    }
    assert_refused(&JSON.replace(": 1,", ": 2,"), "needs a newer quietgate");
}

#[test]
fn the_scope_flag_widens_no_journal_s_ban_and_names_what_it_leaves_out() {
    let journals = import_with("user,journal\ntroll,alice\npest,\n", "--scope diary");
    assert_eq!(journals.bans, ["~pest|diary", "~troll|diary/alice"]);
    let picked = import_with(format!("{CSV}diary/bob,pest\n"), "--scope diary/bob");
    assert_eq!(picked.bans, ["~pest|diary/bob"]);
    assert_has(&picked.said, "leaves out 1 ban of other scopes");
}

#[test]
fn an_address_that_was_typed_over_an_exported_name_is_pointed_out() {
    let ban = TROLL.replace("troll", "192.0.2.1");
    assert_imports(&CSV.replace("troll", "192.0.2.1"), &[&ban], &["is taken for a user's name"]);
}

#[test]
fn a_name_like_a_date_is_kept_unless_a_spreadsheet_saved_its_row() {
    let text = CSV.replace("troll", "2-Mar");
    assert_imports(
        &text,
        &[&TROLL.replace("troll", "2-Mar")],
        &["may be a name that a spreadsheet"],
    );
    assert_refused(&text.replace("true", "TRUE"), "a spreadsheet has changed this name");
}
