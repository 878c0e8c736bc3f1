//! Whatever `import` is given: an export, a blocklist, a feed, or a list of names.

use super::problem::{Problems, Quoted};
use super::{blocklist, export, export_reader, feed};
use crate::core::ban::{Ban, Subject};
use crate::core::ban_list::Source;
use crate::core::label::Label;
use crate::core::name::trim_blank;
use crate::core::record::Maker;
use crate::core::scope::Scope;

pub struct Item {
    pub ban: Ban,
    /// Only an export says where a ban holds.
    pub scope: Option<Scope>,

    pub maker: Option<Maker>,
}

impl From<Ban> for Item {
    fn from(ban: Ban) -> Self {
        Self { ban, scope: None, maker: None }
    }
}

/// The format's name and the bans, or `None` if the text is of no known format.
pub fn read(text: &str, problems: &mut Problems) -> Option<(&'static str, Vec<Item>)> {
    if let Some(export) = export_reader::read(text) {
        let item = |(number, json): (usize, export::BanJson)| {
            let (scope, ban) =
                json.parse().map_err(|e| e.context(format!("ban number {number}")))?;

            anyhow::Ok(Item { ban, scope: Some(scope), maker: json.maker() })
        };
        let items = export.and_then(|bans| (1..).zip(bans).map(item).collect());
        let complain = |error| {
            problems.error(None, format!("cannot read this export: {error:#}"), "export it again")
        };
        return items.map_err(complain).ok().map(|items| ("export", items));
    }
    if is_blocklist(text) {
        let context = blocklist::Context { is_plain: false, names_in_link: &|_| Vec::new() };
        let list = blocklist::read(text, Source::Store, &context, problems)?.list;
        if list.count_exceptions() > 0 {
            let hint = "the store holds only bans, so keep them in the scope's blocklist";
            problems.warn(None, "`allow_ips` and `allow_users` are not imported", hint);
        }
        let mut bans: Vec<Item> = list.iter().map(|ban| ban.into_owned().into()).collect();
        bans.sort_by_key(|item| item.ban.line);
        return Some(("blocklist", bans));
    }
    let mut bans = Vec::new();
    let mut add = |range, line| bans.push(Ban::of(Subject::Addresses(range), line).into());
    if looks_like_names(text)
        && feed::read(text, &feed::Options::default(), &mut Problems::new(""), &mut |_, _| ())
            .is_none()
    {
        return Some(read_names(text, problems));
    }
    let format = feed::read(text, &feed::Options::default(), problems, &mut add);
    if format.is_none() {
        problems.warn(
            None,
            "it was not taken for a list of names either",
            "if it is one, add --names",
        );
    }
    format.map(|format| (format, bans))
}

/// Reads one name from each line.
pub fn read_names(text: &str, problems: &mut Problems) -> (&'static str, Vec<Item>) {
    let ban = |(line, name): (u32, &str)| {
        if Label::resembles(name) {
            let message = format!("{} is taken for a user's name", Quoted(name));
            problems.warn(line, message, "to ban a label from recent posts, use `ban --visitor`");
        }
        let complain =
            |error| problems.warn(line, format!("{} is skipped: {error}", Quoted(name)), "");
        Subject::user(name).map_err(complain).ok().map(|user| Ban::of(user, line).into())
    };
    ("list of names", entries(text).filter_map(ban).collect())
}

fn entries(text: &str) -> impl Iterator<Item = (u32, &str)> {
    let lines = text.lines().map(|line| trim_blank(line.split(" # ").next().unwrap_or_default()));
    (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', ';']))
}

fn is_blocklist(text: &str) -> bool {
    let keys = ["ips", "users", "allow_ips", "allow_users"];
    entries(text).any(|(_, line)| {
        line == "[[ban]]" || line.split_once('=').is_some_and(|(key, _)| keys.contains(&key.trim()))
    })
}

/// Whether the text is a list of names. Markup, sentences, tables, and lists that are mostly
/// domains or mistyped addresses are not.
fn looks_like_names(text: &str) -> bool {
    let (mut count, mut dotted) = (0, 0);
    let plain = entries(text).all(|(_, line)| {
        count += 1;
        dotted += usize::from(line.contains('.') && !line.contains('@'));
        !line.contains(['<', '>', '{', '=', ',', ';', ':', '"', '\t', '|', '/'])
            && line.split(' ').count() <= 4
    });
    plain && dotted * 2 <= count
}
