//! What `import` makes of exports, other programs' tables, and lists.

mod exports;
mod inputs;
mod lists;
mod tables;
mod terms;

use serde_json::Value;

use crate::support::{Folder, JWT, Upstream, diary};

fn site() -> Folder {
    diary(&Upstream::down(), "", JWT)
}

/// What an import into an empty store left there, and what it said.
#[derive(Debug)]
struct Imported {
    code: i32,
    /// Each as `subject|scope|reason|until|posting`, without what is empty at its end. Sorted.
    bans: Vec<String>,
    said: String,
}

fn import_with(bytes: impl AsRef<[u8]>, flags: &str) -> Imported {
    let folder = site().with("file", bytes);
    let ran = folder.run(&format!("import file {flags}"));
    let describe = |ban: &Value| {
        let [subject, scope, reason, until] =
            ["subject", "scope", "reason", "until"].map(|key| ban[key].as_str().unwrap_or(""));
        let subject = if ban["user"].is_null() { subject.into() } else { format!("~{subject}") };
        let scope = if scope == "global" { "" } else { scope };
        let posting = if ban["posting_only"] == true { "posting" } else { "" };
        format!("{subject}|{scope}|{reason}|{until}|{posting}").trim_end_matches('|').to_owned()
    };
    let listed = folder.run("bans --json").ok().json();
    let mut bans: Vec<_> = listed.as_array().unwrap().iter().map(describe).collect();
    bans.sort();
    Imported { code: ran.code, bans, said: ran.err + &ran.out }
}

/// The text gives these bans, in which a user's name starts with `~`, and one warning for each of
/// `warnings`.
#[track_caller]
fn assert_imports(text: &str, bans: &[&str], warnings: &[&str]) {
    let imported = import_with(text, "");
    let mut bans = bans.to_vec();
    bans.sort();
    assert!(imported.code == 0 && imported.bans == bans, "{text}\n{imported:#?}");
    let has_all = warnings.iter().all(|warning| imported.said.contains(warning));
    assert!(
        has_all && imported.said.lines().count() == warnings.len() + 1,
        "{text}\n{imported:#?}"
    );
}

#[track_caller]
fn assert_refused(text: &str, why: &str) {
    let imported = import_with(text, "");
    let is_refused = imported.code == 1 && imported.bans.is_empty();
    assert!(is_refused && imported.said.contains(why), "{text}\n{imported:#?}");
}
