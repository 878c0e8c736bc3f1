//! What a name in a journals' folder stands for. There is no I/O here.

use std::ffi::OsStr;

use crate::formats::document::nearest;

/// The extension of the file in which the gate lists a journal's problems.
pub const PROBLEMS: &str = "problems";

const LISTS: [&str; 2] = ["toml", "txt"];
/// Extensions that nobody takes for a part of a user's name.
const OTHERS: &str = "bak backup cfg conf config csv doc docx gz htm html ini json list lst md \
    numbers ods odt old orig pages pdf problems rtf rtfd text tsv xls xlsx xml yaml yml zip";
/// What a file of bans is called by someone who names it for what it holds.
const TITLES: [&str; 8] =
    ["blocklist", "blacklist", "banlist", "block list", "ban list", "bans", "banned", "blocked"];
/// What editors, transfers and file managers make, mostly for a moment.
const LEFTOVER_ENDINGS: &str = "~ .swp .swo .swn .swx .tmp .temp .part .filepart .crdownload \
    .crswap .draft .kate-swp ___jb_tmp___ ___jb_old___";
const LEFTOVERS: [&str; 5] = ["4913", "desktop.ini", "thumbs.db", "lost+found", "icon\r"];

/// Whether nobody needs to hear of this file: a hidden one, or an editor's.
pub fn is_leftover(name: &OsStr) -> bool {
    let name = name.to_string_lossy().to_ascii_lowercase();
    name.starts_with('.')
        || name.starts_with("~$")
        || (name.starts_with('#') && name.ends_with('#'))
        || LEFTOVERS.contains(&&*name)
        || LEFTOVER_ENDINGS.split(' ').any(|ending| name.ends_with(ending))
}

/// The journal whose blocklist has this name. `has_dots` is false if no journal's name has a dot.
///
/// Windows adds `.txt` to a name, so `alice.toml.txt` is alice's. `alice.toml.toml` belongs to
/// whoever registers `alice.toml`, if anybody can.
pub fn journal_of(name: &OsStr, has_dots: Option<bool>) -> Option<&str> {
    let name = name.to_str().filter(|name| !name.starts_with(['.', '#', '~']))?;
    let mut journal = without(name, &LISTS)?;
    if !is_toml(name) {
        journal = without(journal, &LISTS).unwrap_or(journal);
    }
    while let Some(shorter) = without(journal, &LISTS).filter(|_| has_dots == Some(false)) {
        journal = shorter;
    }
    Some(journal)
}

pub fn is_list(name: &OsStr) -> bool {
    journal_of(name, None).is_some()
}

pub fn is_toml(name: &str) -> bool {
    without(name, &["toml"]).is_some()
}

/// Whether a file is named as a plain list, and not as TOML.
pub fn is_plain(name: &OsStr) -> bool {
    let name = name.to_string_lossy().to_ascii_lowercase();
    name.ends_with(".txt") && !name.contains(".toml")
}

/// The journal whose problems a file of this name would list.
pub fn problems_of(name: &OsStr) -> Option<&str> {
    name.to_str()?.strip_suffix(PROBLEMS)?.strip_suffix('.')
}

/// The journal for which a file was evidently meant, whatever became of its name.
pub fn meant_for(name: &str, has_dots: Option<bool>) -> &str {
    let mut name = name.trim_start_matches(['#', '~']).trim_end_matches(['.', ' ']);
    // Whatever follows a list's extension was added by some program.
    let lower = name.to_ascii_lowercase();
    let added = [".toml.", ".txt.", ".toml ", ".txt "].map(|inner| lower.find(inner));
    if let Some(at) = added.into_iter().flatten().min() {
        name = &name[..at];
    } else if let Some((stem, last)) = name.rsplit_once('.')
        && !is_extension(last)
        && has_dots.map_or(last.len() <= 4, |has_dots| !has_dots)
        && without_copy_mark(name).is_none()
    {
        name = stem;
    } else if !name.contains(['.', ',']) {
        name = LISTS.iter().find_map(|list| name.strip_suffix(list)).unwrap_or(name);
    }
    loop {
        let stem = name.rsplit_once(['.', ',']).filter(|(_, last)| is_extension(last));
        let stem = stem.map(|(stem, _)| stem.trim_end_matches('.'));
        match stem.or_else(|| without_copy_mark(name)).or_else(|| without_title(name)) {
            Some(shorter) => name = shorter,
            None => return name.trim(),
        }
    }
}

pub fn is_title(name: &str) -> bool {
    TITLES.iter().any(|title| name.eq_ignore_ascii_case(title))
}

/// The journal in `alice's blocklist` or `bans-alice`.
fn without_title(name: &str) -> Option<&str> {
    let is_gap = |c| " -_.".contains(c);
    let rest = name.match_indices(is_gap).find_map(|(at, _)| {
        let (before, after) = (&name[..at], &name[at + 1..]);
        is_title(after).then_some(before).or(is_title(before).then_some(after))
    })?;
    let rest = rest.trim_matches(is_gap);
    let owner = ["'s", "’s"].iter().find_map(|ending| rest.strip_suffix(ending));
    Some(owner.unwrap_or(rest)).filter(|journal| !journal.is_empty())
}

fn is_extension(text: &str) -> bool {
    let is_misspelt = nearest(text, &LISTS).is_some_and(|(_, edits)| edits <= 1)
        && !text.eq_ignore_ascii_case("tom");
    is_misspelt || OTHERS.split(' ').chain(LISTS).any(|known| text.eq_ignore_ascii_case(known))
}

/// The name without what a browser, a file manager or a sync service adds to that of a second file.
fn without_copy_mark(name: &str) -> Option<&str> {
    let (name, lower) = (name.trim_end(), name.to_ascii_lowercase());
    if lower.starts_with("copy of ") {
        return name.get("copy of ".len()..);
    }
    let is_mark = |mark: &str| {
        let is_number = mark.len() <= 3 && mark.bytes().all(|byte| byte.is_ascii_digit());
        is_number || ["copy", "conflict"].iter().any(|word| mark.to_lowercase().contains(word))
    };
    let in_brackets = name.strip_suffix(')').and_then(|rest| rest.rsplit_once('('));
    let in_brackets = in_brackets.filter(|(_, mark)| is_mark(mark));
    let numbered = name.rsplit_once(' ').filter(|(_, mark)| mark.len() == 1 && is_mark(mark));
    let copied = [" - ", " copy"].iter().find_map(|mark| {
        let at = lower.rfind(mark)?;
        let rest = lower[at + mark.len()..].trim_end();
        let is_copy = ["", "copy", "copie", "copia", "cópia", "kopie", "kopia"].contains(&rest);
        is_copy.then(|| name.get(..at))?
    });
    let stem = in_brackets.or(numbered).map(|(stem, _)| stem).or(copied);
    stem.map(str::trim_end).filter(|stem| !stem.is_empty())
}

fn without<'n>(name: &'n str, extensions: &[&str]) -> Option<&'n str> {
    let (stem, last) = name.rsplit_once('.')?;
    extensions.iter().any(|extension| last.eq_ignore_ascii_case(extension)).then_some(stem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_doubled_extension_is_hers_only_if_nobody_else_can_have_the_name() {
        let journals = |name| [None, Some(false)].map(|dots| journal_of(OsStr::new(name), dots));
        for name in ["ann.toml", "ann.TXT", "ann.Toml.txt", "ann.txt.txt"] {
            assert_eq!(journals(name), [Some("ann"); 2], "{name}");
        }
        assert_eq!(journals("ann.toml.toml"), [Some("ann.toml"), Some("ann")]);
        assert_eq!(journals("ann.txt.toml"), [Some("ann.txt"), Some("ann")]);
        assert_eq!(journals("ann.b.txt"), [Some("ann.b"); 2]);
        for name in ["ann", "ann.rtf", ".ann.toml", "~ann.toml", "ann.toml~", "txt"] {
            assert_eq!(journals(name), [None; 2], "{name}");
        }
    }

    #[test]
    fn a_stray_file_is_traced_to_its_journal() {
        let names = "ann|ann.|ann.tml|ann.tmol|ann.docx|ann.xyz|ann.toml.rtf|ann.toml.2026-01-02|\
            ann (1).toml|ann(2).txt|ann copy.toml|ann copy 2.toml|ann - Copy (2).TXT|ann 2.toml|\
            Copy of ann.toml|ann.toml (1)|ann.toml.toml|~ann.toml|ann,toml|ann..toml|ann.toml |\
            ann (conflicted copy 2026-01-02).toml|ann.csv.txt|ann - Kopie.toml|ann.tx|anntxt|\
            ann - ban list.txt|ann’s Blocklist (2).txt|banned_ann.toml";
        for name in names.split('|') {
            assert_eq!(meant_for(name, None), "ann", "{name}");
        }
    }

    #[test]
    fn another_owners_name_is_not_cut_down_to_hers() {
        for journal in [
            "ann.lee",
            "ann.smith",
            "ann2",
            "ann-1",
            "ann lee",
            "ann (uk)",
            "ann 47",
            "ann copycat",
            "ann urbans",
        ] {
            assert_eq!(meant_for(&format!("{journal}.docx"), None), journal);
            assert_eq!(meant_for(&format!("{journal}.toml"), None), journal);
            assert_eq!(meant_for(journal, Some(true)), journal);
        }
    }

    #[test]
    fn any_name_is_traced_to_a_part_of_itself() {
        let parts: Vec<_> = "é|İ|.|toml|txt| |(|)|1| - |copy|Copy of |~|,".split('|').collect();
        let mut random = fastrand::Rng::with_seed(14);
        for _ in 0..5000 {
            let name: String = (0..random.u8(..9)).map(|_| parts[random.usize(..14)]).collect();
            assert!(name.contains(meant_for(&name, None)), "{name}");
        }
    }
}
