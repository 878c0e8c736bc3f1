//! Finds the files in a journals' folder that do not do what their names suggest.

use std::ffi::OsStr;

use encoding_rs::WINDOWS_1252;

use super::file_name::{is_leftover, is_title, journal_of, meant_for, problems_of};
use super::{problems_file, scope_of};
use crate::config::{Config, JournalFolder, ListFile};
use crate::core::scope::{JournalName, Scope};
use crate::formats::problem::{OneLine, Problem, Quoted, Severity};
use crate::gate::strays::Stray;

/// What is wrong with the name of this file, if it is there.
pub fn stray(folder: &JournalFolder, config: &Config, name: &OsStr) -> Option<Stray> {
    let site = &config.site(&folder.site)?.rules;
    if is_leftover(name) || folder.configured.iter().any(|configured| configured == name) {
        return None;
    }
    let path = folder.path.join(name);
    let (journal, scope) = addressee(folder, name);
    let rename = format!("add the bans to {}, saved as plain text", list_name(&journal));
    let mut severity = Severity::Warning;
    let (message, hint) = match ListFile::in_folder(folder, name).map(|list| list.scope) {
        Some(own @ Scope::Journal(..)) if own != scope && scope.journal().is_some() => (
            format!(
                "its bans do not hold on the journal {}, since the file's name says {}",
                Quoted(&journal),
                Quoted(journal_of(name, folder.has_dots)?)
            ),
            format!("if they are meant for {}, {rename}", Quoted(&journal)),
        ),
        Some(Scope::Journal(_, own)) if !site.has_journal(&own) || !site.spells(&own) => (
            "no journal of the site can have this name, so its bans stop nobody".into(),
            "name the file after its journal (whoever runs the site: see `except` and \
             `name_alphabet`)"
                .into(),
        ),
        Some(_) if is_title(&journal) => (
            format!("its bans hold only on a journal called {}", Quoted(&journal)),
            "if that is not what you meant, name the file after its journal, like alice.txt".into(),
        ),
        Some(_) => return None,
        None if problems_of(name).is_some() => {
            problems_file::is_foreign(&path).then_some(())?;
            let message = "it bans nobody, and it has the name that is kept for a list of problems";
            (message.into(), format!("remove it, and {rename}"))
        }
        None if path.is_dir() => {
            ("it is a folder, and the files in it are not looked at".into(), rename)
        }
        None if name.to_str().is_none() => {
            ("it bans nobody, since some letters of its name cannot be read".into(), rename)
        }
        None => match journal_of(name, folder.has_dots) {
            Some(own) => {
                severity = Severity::Error;
                let error = folder.names.journal(own).parse::<JournalName>().err()?;
                let message =
                    format!("none of its bans hold, as no journal has such a name: {error}");
                (message, "name the file after its journal, like alice.txt".into())
            }
            None => {
                let message = "it bans nobody, since its name must be the journal's, followed by \
                               .txt or .toml and nothing else";
                (message.into(), rename)
            }
        },
    };
    path.symlink_metadata().ok()?;
    let file = format!("{}/{}", folder.name, OneLine(&name.to_string_lossy()));
    let problem = Problem { severity, file, line: None, message, hint };
    Some(Stray { scope, journal, path, problem })
}

/// The journal that a file is evidently meant for, as the file spells it, and its scope. If there is
/// none, the site's scope.
fn addressee(folder: &JournalFolder, name: &OsStr) -> (String, Scope) {
    let text = match name.to_str() {
        Some(text) => text.into(),
        None => WINDOWS_1252.decode_without_bom_handling(name.as_encoded_bytes()).0,
    };
    let journal = meant_for(&text, folder.has_dots);
    match scope_of(folder, journal).filter(|_| !journal.starts_with('.')) {
        Some(scope) => (journal.into(), scope),
        None => (String::new(), Scope::Site(folder.site.clone())),
    }
}

fn list_name(journal: &str) -> String {
    Quoted(&format!("{}.txt", if journal.is_empty() { "JOURNAL" } else { journal })).to_string()
}
