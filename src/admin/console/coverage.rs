//! Tells an owner what a ban on her journal covers. It promises only what the site's settings make true.

use crate::config::Site;
use crate::core::place::Pattern;

pub fn coverage(site: &Site) -> String {
    if site.dry_run {
        return "This site is only trying bans out, so a ban here stops nobody yet.".into();
    }
    let (search, patterns) = (&site.search, &site.rules.journals.patterns);
    let reads_forms =
        search.bodies && patterns.iter().any(|one| matches!(one, Pattern::Query { .. }));
    let ways = [
        (!patterns.is_empty(), "on pages whose web address has your name"),
        (reads_forms, "on forms that name your journal"),
        (!search.lookups.is_empty(), "on comments and pages that the site can trace to your posts"),
        (search.header.is_some(), "on reading pages that the site marks as yours"),
    ];
    let ways: Vec<_> = ways.into_iter().filter(|(holds, _)| *holds).map(|(_, way)| way).collect();
    let covered = match ways.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => ways.concat(),
    };
    let comments = match reads_forms || !search.lookups.is_empty() {
        true => "a comment that reaches you some other way",
        false => {
            "a comment that is sent to a web address without your name, as many sites send them"
        }
    };
    let sentence = search.coverage.clone().unwrap_or_else(|| {
        format!(
            "A ban here holds {covered}; it does not stop {comments}, or hide your words in search \
             results and site-wide feeds."
        )
    });
    match site.sessions {
        Some(_) => sentence,
        None => format!("{sentence} On this site only an address can be banned, and not a name."),
    }
}
