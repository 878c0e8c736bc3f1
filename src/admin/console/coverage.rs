//! Tells an owner what a ban on her journal covers. It promises only what the site's settings make true.

use jiff::Timestamp;

use super::view::in_words;
use crate::config::{Config, Site};
use crate::core::place::Pattern;
use crate::core::post::Post;
use crate::core::scope::Scope;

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

/// What autoblock adds to a ban on a name in this scope, if anything.
pub fn autoblock_note(config: &Config, scope: &Scope) -> Option<String> {
    let is_journal = scope.journal().is_some();
    let acts = |site: &&Site| {
        !site.dry_run
            && site.rules.autoblocks_in(scope)
            && site.sessions.as_ref().is_some_and(|sessions| sessions.verifies())
    };
    let length = config.sites_in(scope).filter(acts).find_map(|site| site.rules.autoblock)?;
    let whom = if is_journal { "everyone" } else { "posting by visitors who are not logged in," };
    let stops = format!("ban on a name also stops {whom} at the addresses that the account uses");
    Some(match scope.site() {
        Some(_) => format!("A {stops} here, for {}.", in_words(length)),
        None => format!("On a site with autoblock, a {stops} there."),
    })
}

/// Whom a ban on this post's poster will stop, and whom it will not.
pub fn reach(site: &Site, post: &Post) -> Vec<String> {
    if site.dry_run {
        return vec![coverage(site)];
    }
    if post.poster.label().is_some() {
        return vec![
            "A label stands for an address, so this ban also stops everyone else at it, such as a \
             household or a school, logged in or not."
                .into(),
            "From another address, such as a phone’s, they still get in.".into(),
        ];
    }
    let account = match site.sessions.as_ref().is_some_and(|sessions| sessions.mark.is_some()) {
        true => "This stops the account. Once it has been turned away, logging out does not help.",
        false => "This stops the account.",
    };
    let Some(length) = site.rules.autoblock else {
        let rest = "In a private window or another browser they still get in, without the account.";
        return vec![account.into(), rest.into()];
    };
    let mut addresses = format!(
        "It also stops the latest addresses that the account has posted from here, or comes back \
         from, each for {} after its last use. That reaches anyone else in the household too.",
        in_words(length)
    );
    if Timestamp::now().duration_since(post.at).unsigned_abs() >= length {
        addresses += " Their last post is older than that, so no address is stopped until they \
                      come back logged in.";
    }
    let rest = "With a new browser they still get in from a new address, from one that many \
                accounts share or that a moderator has let back in, or from the site’s own network.";
    vec![account.into(), addresses, rest.into()]
}
