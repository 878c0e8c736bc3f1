//! What the items of a text look like, which tells an owner's list from a feed and from other files.

use super::Context;
use crate::core::address::resembles_address;
use crate::core::name::trim_blank;

/// A list with this many entries is taken for a published one, which nobody typed.
pub const MANY: usize = 100;

#[derive(Default)]
pub struct Census {
    addresses: usize,
    names: usize,
    domains: usize,
    /// What a server's or a firewall's configuration has, such as `deny 192.0.2.1;`.
    rules: usize,
    /// Markup and sentences.
    others: usize,
    /// Some name is not on a line that starts with an address, where it may be a remark on that.
    has_own_name: bool,
}

impl Census {
    pub fn of(text: &str, context: &Context) -> Self {
        let (mut census, is_one_line) = (Self::default(), entries(text).nth(1).is_none());
        for (_, line) in entries(text).filter(|(_, line)| !line.starts_with("//")) {
            let (line, names) = (line.split(" #").next().unwrap_or_default(), census.names);
            let items = line.split(',').map(trim_blank).filter(|item| !item.is_empty());
            items.for_each(|item| census.count(item, context));
            let may_be_remark = starts_with_address(line) && !(is_one_line && line.contains(", "));
            census.has_own_name |= census.names > names && !may_be_remark;
        }
        census
    }

    fn count(&mut self, item: &str, context: &Context) {
        let item =
            item.split_once(' ').filter(|(mark, _)| is_bullet(mark)).map_or(item, |(_, item)| item);
        let count = if starts_with_address(item) {
            &mut self.addresses
        } else if item.contains(['/', '.']) && !(context.names_in_link)(item).is_empty() {
            &mut self.names
        } else if item.ends_with([';', '{'])
            || item.split([' ', '\t', ':', '|', '=']).any(resembles_address)
        {
            &mut self.rules
        } else if item.contains(['<', '>', '{', '=', ':', '|', '/']) || item.split(' ').count() > 4
        {
            &mut self.others
        } else if item.trim_end_matches('.').contains('.') && !item.contains(['@', ' ']) {
            &mut self.domains
        } else {
            &mut self.names
        };
        *count += 1;
    }

    /// A few words among hundreds of addresses are a feed's own.
    pub fn is_plain_list(&self) -> bool {
        let Self { addresses, names, domains, rules, others, has_own_name } = *self;
        has_own_name
            && names > rules
            && names >= domains + rules + others
            && (addresses < MANY || names * 20 > addresses)
    }
}

/// Whether the text is many single words, such as a list of reserved names. There `users` and
/// `comment` are names, and not the headings that they would be in an owner's list.
pub fn is_word_list(text: &str) -> bool {
    let is_word = |line: &str| {
        line.chars().all(|c| c.is_alphanumeric() || "._-@$".contains(c)) && !resembles_address(line)
    };
    entries(text).nth(MANY - 1).is_some() && entries(text).all(|(_, line)| is_word(line))
}

/// The lines that are not blank or comments, with their numbers.
pub fn entries(text: &str) -> impl Iterator<Item = (u32, &str)> {
    let lines = text.lines().map(|line| trim_blank(line.split(" # ").next().unwrap_or_default()));
    (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', ';']))
}

fn starts_with_address(text: &str) -> bool {
    let text = text.trim_start_matches(['"', '\'']);
    text.split([',', ';', '|', '"', ' ', '\t']).next().is_some_and(resembles_address)
}

fn is_bullet(mark: &str) -> bool {
    matches!(mark.trim_start_matches(|c: char| c.is_ascii_digit()), "-" | "*" | "•" | "." | ")")
}
