//! What each column of a table holds, going by its name and its cells.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::action::Action;
use super::cells::{self, is_one_of, keyword, words};
use super::table::{Row, Table};
use crate::core::name;

/// Cells of a column that are looked at to tell what it holds.
pub const SAMPLE_ROWS: usize = 200;

/// Of several columns of one kind, a row uses the one of the highest rank that it has filled in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    User(u8),
    Address(u8),
    /// The first address of a range.
    First,
    Last,
    /// A prefix length or a netmask.
    Prefix,
    /// The number of addresses from the first.
    Count,
    Scope,
    Site,
    Journal,
    Reason(u8),
    Until,
    /// The end of a suspension in a list of all accounts. Without one, the account is not banned.
    Suspended,
    /// The same for a ban on posting.
    Silenced,
    Duration,
    /// A duration whose unit is in the column's name, or is known, as that of fail2ban's `bantime`.
    Units(char),
    /// When the ban was made.
    Since,
    PostingOnly,
    /// Says in a word whether the row bans or allows, or what kind of thing it bans.
    Action,
    /// The same where some accounts are called banned, so that one called `active` or `new` is not.
    Standing,
    /// A flag that is true for a banned account.
    Banned,
    /// The same for a ban on posting.
    Muted,
    /// A flag that is true for a ban in force.
    Active,
    /// A flag that is true for a row that is no ban.
    Allowed,
    Label,
    Actor,
    Role,
    /// An export's copy of the user, address or label.
    Subject,
    /// What an export says beside the ban.
    Bookkeeping,
    Other,
}

/// An e-mail address or an id, which is the name only where nothing else says who is banned.
const STAND_IN: u8 = 0;
/// `name` may be a person's full name, or a network's.
const LOOSE: u8 = 1;
/// Holds the banned address only if no other column does.
pub const VAGUE: u8 = 0;
const NETWORK: u8 = 1;
const ADDRESS: u8 = 2;

/// Names in lower case, with letters and digits only.
const NAMES: &[(Column, &str)] = &[
    // Mastodon's `username` lacks the server, so it may be a local namesake's.
    (Column::User(5), "userlogin acct"),
    (Column::User(4), "username usernames userusername accountusername loginname accountname"),
    (Column::User(3), "user users"),
    (
        Column::User(2),
        "login logins account accounts accountaddress handle handles nick nickname nicknames \
         screenname member members membername",
    ),
    (Column::User(LOOSE), "name names who person people offender target subject"),
    (Column::User(STAND_IN), "email emails emailaddress userid accountid displayname"),
    (
        Column::Address(ADDRESS),
        "ip ipaddress ipaddr address addr ipv4 ipv6 ipv4address \
         ipv6address srcip sourceip clientip remoteip userip iporrange ipcidr",
    ),
    (
        Column::Address(NETWORK),
        "cidr cidrs range ranges iprange ipranges network networks subnet netblock prefix ips \
         ipaddresses addresses",
    ),
    (Column::Address(VAGUE), "value indicator host item"),
    (
        Column::First,
        "first from begin firstip startip fromip ipfrom ipstart iplow rangestart startaddress",
    ),
    (Column::Last, "last to lastip endip toip ipto ipend iphigh rangeend endaddress"),
    (Column::Prefix, "mask netmask subnetmask masklen prefixlen prefixlength prefixsize bits"),
    (Column::Count, "count size"),
    (Column::Scope, "scope"),
    (Column::Site, "site"),
    (Column::Journal, "journal"),
    (Column::Reason(2), "reason reasons reasonforban why"),
    (Column::Reason(1), "comment comments note notes privatecomment remark remarks"),
    (Column::Reason(0), "description details publiccomment givereason message scenario offense"),
    (
        Column::Until,
        "until till untildate end ends enddate endtime endsat endson expire expires expiry \
         expiration expiresat expireson expireat expirydate expirytime expirationdate \
         expirationtime validuntil validto untill expiredate expiretime unbandate unbanat liftson",
    ),
    (Column::Suspended, "suspendedtill"),
    (Column::Silenced, "silencedtill silenceduntil muteduntil"),
    (Column::Duration, "duration length for ttl expiresin"),
    (Column::Units('s'), "bantime seconds durationseconds"),
    (Column::Units('h'), "durationhours lengthhours banhours"),
    (Column::Units('d'), "durationdays lengthdays bandays"),
    (
        Column::Since,
        "at on date since start startdate starttime created createdat added dateadded datebanned timestamp \
         timeofban",
    ),
    (Column::PostingOnly, "postingonly postonly postsonly readonly canread mayread"),
    (
        Column::Action,
        "action type kind status state severity decision verdict policy mode list rule ruleaction \
         accountstatus userstatus",
    ),
    (Column::Banned, "ban banned block blocked suspended"),
    (Column::Muted, "muted silenced"),
    (Column::Active, "active enabled"),
    (
        Column::Allowed,
        "allow allowed allowlist allowlisted whitelist whitelisted trusted safe ignore ignored \
         exempt exclude excluded simulated unbanned unbannedat lifted liftedat revoked revokedat \
         removed deleted deletedat expired",
    ),
    (Column::Label, "visitor"),
    (Column::Actor, "actor"),
    (Column::Role, "role"),
];

static BY_NAME: LazyLock<HashMap<&str, Column>> = LazyLock::new(|| {
    NAMES.iter().flat_map(|&(kind, names)| names.split(' ').map(move |name| (name, kind))).collect()
});

/// May stand before any of the names: `ban_reason`, `Blocked until`, `is_active`.
const PREFIXES: &str = "banned ban blocked block suspended is still currently";
/// An address or a user under a name with one of these is not the banned one.
const UNRELATED: &str = "allow white trust exclu except report mod staff admin dst dest target \
    server gateway dns sensor victim local meta by";

impl Column {
    pub fn named(name: &str) -> Self {
        // What is in brackets may be a remark, as in `Until (UTC)`, or not, as in `Duration (days)`.
        let (whole, name) = (name, name.split('(').next().unwrap_or_default());
        if name.len() > 60 || name.contains(['=', '[', '{', '<', '@', ',', ';', '\t', '|']) {
            return Self::Other;
        }
        let find = |name: &str| {
            let key = keyword(&name::fold(name));
            let key = key.strip_suffix("utc").unwrap_or(&key);
            let rests = PREFIXES.split(' ').filter_map(|prefix| key.strip_prefix(prefix));
            [key].into_iter().chain(rests).find_map(|key| BY_NAME.get(key).copied())
        };
        let has = |list| words(name).any(|word| is_one_of(word, list));
        if has("user username name") && has("ip address") && (has("or") || name.contains('/')) {
            return Self::User(2);
        }
        Some(whole)
            .filter(|_| whole != name)
            .and_then(find)
            .or_else(|| find(name))
            .or_else(|| Self::described(name, find))
            .or_else(|| has("ip ipv4 ipv6 cidr").then_some(Self::Address(VAGUE)))
            .unwrap_or(Self::Other)
    }

    /// For a name with spaces, as people head a sheet. `my_username` may be somebody's name.
    fn described(name: &str, find: impl Fn(&str) -> Option<Self>) -> Option<Self> {
        let (_, after_first) = name.split_once(' ')?;
        let without =
            |list| find(&words(name).filter(|word| !is_one_of(word, list)).collect::<String>());
        without("the of for to ban block")
            .filter(|&kind| kind != Self::Banned)
            .or_else(|| without("the of ban date time").filter(|&kind| kind == Self::Until))
            .or(is_one_of(after_first, "username usernames").then_some(Self::User(STAND_IN)))
    }

    pub fn is_subject(self) -> bool {
        matches!(self, Self::User(_) | Self::Address(_) | Self::First)
    }

    /// Whether the name is a header even if it stands alone.
    pub fn is_plainly_subject(self) -> bool {
        matches!(self, Self::User(_) | Self::Address(NETWORK..))
    }

    /// Whether the name is so usual for a column that it is hardly somebody's.
    pub fn is_unmistakable(self) -> bool {
        matches!(self, Self::User(3..) | Self::Address(ADDRESS))
    }

    /// Whether it marks the banned accounts in a list of all accounts.
    pub fn is_mark(self) -> bool {
        matches!(self, Self::Banned | Self::Muted | Self::Suspended | Self::Silenced)
    }

    /// Whether it holds what a feed's reader would drop.
    fn is_term(self) -> bool {
        use Column::*;
        self.is_mark()
            || matches!(self, Reason(_) | Until | Duration | Units(_) | PostingOnly)
            || matches!(self, Scope | Journal | Action | Standing | Active | Allowed)
    }
}

/// What each of a table's columns is used for.
pub struct Columns {
    pub kinds: Vec<Column>,
    pub is_export: bool,
}

impl Columns {
    /// `None` if the table is at most a feed: it has no users, and either nothing but addresses to
    /// keep, or no column that is plainly theirs.
    pub fn of(table: &Table) -> Option<Self> {
        use Column::*;
        let kinds = table.names.iter().map(|name| Column::named(name)).collect();
        let mut columns = Self { kinds, is_export: table.has_version };
        let has_all = |kinds: &[Column]| kinds.iter().all(|&kind| columns.has(kind));
        columns.is_export |= has_all(&[Scope, PostingOnly])
            || has_all(&[Actor, Role, Since]) && (has_all(&[Scope]) || has_all(&[PostingOnly]));
        if columns.is_export {
            let has_reason = columns.has(Reason(2));
            for (kind, name) in columns.kinds.iter_mut().zip(&table.names) {
                match &*name.to_lowercase() {
                    "subject" => *kind = Subject,
                    "source" | "warning" => *kind = Bookkeeping,
                    // Notes that were added beside the reasons are not reasons.
                    _ if matches!(kind, Reason(..2)) && has_reason => *kind = Other,
                    _ => {}
                }
            }
        } else {
            columns.leave_out(|kind| matches!(kind, Label | Actor | Role));
        }
        columns.check_cells(table);
        columns.choose_subjects(table);
        columns.choose_marks(table);
        let is_beyond_feed = columns.any(Column::is_term)
            || table.unreadable > 0
            || table.rows.iter().any(|row| row.allowed_by.is_some());
        let is_clear = columns.any(|kind| matches!(kind, User(_)))
            || columns.any(Column::is_subject) && is_beyond_feed;
        (is_clear || columns.is_export).then_some(columns)
    }

    pub fn has(&self, kind: Column) -> bool {
        self.kinds.contains(&kind)
    }

    pub fn has_sites(&self) -> bool {
        self.has(Column::Scope) || self.has(Column::Site)
    }

    pub fn any(&self, test: impl Fn(Column) -> bool) -> bool {
        self.kinds.iter().copied().any(test)
    }

    fn leave_out(&mut self, test: impl Fn(Column) -> bool) {
        self.replace(test, Column::Other);
    }

    fn replace(&mut self, test: impl Fn(Column) -> bool, new: Column) {
        self.kinds.iter_mut().filter(|kind| test(**kind)).for_each(|kind| *kind = new);
    }

    /// Settles the names that mean different things in different tables.
    fn check_cells(&mut self, table: &Table) {
        use Column::*;
        let mut samples = vec![Vec::new(); self.kinds.len()];
        for cell in table.cells() {
            if samples[cell.column].len() < SAMPLE_ROWS {
                samples[cell.column].push(cell.text.trim());
            }
        }
        let has_kinds = samples.iter().flatten().any(|text| cells::is_kind_of_subject(text));
        let has_network = self.has(Address(NETWORK));
        let has_users = self.any(|kind| matches!(kind, User(2..)));
        for ((kind, name), sample) in self.kinds.iter_mut().zip(&table.names).zip(samples) {
            let mostly = |test: fn(&str) -> bool| {
                sample.iter().filter(|text| test(text)).count() * 2 > sample.len()
            };
            let has_addresses = sample.iter().any(|text| cells::ranges(text, false).is_ok());
            let name = name.to_lowercase();
            let is_unrelated = UNRELATED.split(' ').any(|word| name.contains(word));
            *kind = match *kind {
                Address(NETWORK) if mostly(cells::is_prefix) => Prefix,
                Duration if has_network && name == "length" && mostly(cells::is_prefix) => Prefix,
                Address(VAGUE) | User(STAND_IN) if is_unrelated => Other,
                Address(VAGUE) if name == "value" && has_kinds => Address(VAGUE),
                Address(VAGUE | NETWORK) | First if !has_addresses && !sample.is_empty() => Other,
                // Where an account was first seen, which starts no range.
                First if has_users && name.starts_with("first") => Other,
                Last if !has_addresses && name == "to" => Until,
                Last if !has_addresses => Other,
                Since if has_addresses => First,
                Until if has_addresses && name == "end" => Last,
                Other | Banned
                    if !is_unrelated && mostly(|text| cells::ranges(text, false).is_ok()) =>
                {
                    Address(VAGUE)
                }
                Banned
                    if sample.is_empty()
                        || sample.iter().any(|text| cells::flag(text) == Some(false)) =>
                {
                    Banned
                }
                Banned | Muted | Active if !mostly(|text| cells::flag(text).is_some()) => Action,
                // CrowdSec's `scope` is the kind of thing that is banned.
                Scope if !self.is_export && mostly(cells::is_kind_of_subject) => Action,
                kind => kind,
            };
        }
    }

    /// Leaves out the columns that only may say who is banned, where others do or they are in doubt.
    fn choose_subjects(&mut self, table: &Table) {
        use Column::*;
        // Without a first address, `last_ip` is the latest one, but `end_ip` still ends a range.
        let mut named = self.kinds.iter().zip(&table.names);
        if !self.has(First)
            && named.any(|(&kind, name)| kind == Last && keyword(name).contains("end"))
        {
            self.replace(|kind| matches!(kind, Address(NETWORK..)), First);
        }
        if !self.has(First) {
            self.replace(|kind| kind == Last, Address(VAGUE));
        }
        if !self.has(First) || self.has(Last) {
            self.leave_out(|kind| kind == Count);
        }
        let vague = self.kinds.iter().filter(|kind| **kind == Address(VAGUE)).count();
        let has_addresses = self.any(|kind| matches!(kind, Address(_) | First));
        if vague > 1 || self.any(|kind| matches!(kind, Address(NETWORK..) | First)) {
            self.leave_out(|kind| kind == Address(VAGUE));
        }
        let has_name_alone = |row: &Row| {
            let has = |kind| row.cells.iter().any(|cell| self.kinds[cell.column] == kind);
            has(User(LOOSE)) && !has(Address(ADDRESS))
        };
        let is_about_people = self.has(Address(ADDRESS))
            && (!self.has(Other)
                || self.any(|kind| matches!(kind, Reason(2) | Until))
                || table.rows.iter().any(has_name_alone));
        if self.any(|kind| matches!(kind, User(2..))) || has_addresses && !is_about_people {
            self.leave_out(|kind| matches!(kind, User(STAND_IN | LOOSE)));
        } else if has_addresses || self.has(User(LOOSE)) {
            self.leave_out(|kind| kind == User(STAND_IN));
        }
        if !self.any(|kind| matches!(kind, User(_) | Journal)) {
            self.leave_out(|kind| kind == Site);
        }
    }

    /// Tells a list of bans from a list of all accounts, in which some are banned.
    fn choose_marks(&mut self, table: &Table) {
        if self.has(Column::Banned) || self.has(Column::Suspended) {
            // There it says whether the account is in use.
            self.leave_out(|kind| kind == Column::Active);
        } else if self.has(Column::Reason(2)) || self.has(Column::Until) {
            self.replace(|kind| kind == Column::Muted, Column::PostingOnly);
        }
        let has_users = self.any(|kind| matches!(kind, Column::User(_)));
        for cell in table.cells().filter(|_| has_users) {
            let kind = &mut self.kinds[cell.column];
            // A `type` such as `Ban evasion` is a reason.
            let is_verdict = || {
                !cell.text.trim().contains(' ')
                    || keyword(&table.names[cell.column]).contains("status")
            };
            if *kind == Column::Action
                && is_verdict()
                && Action::of(&cell.text) == Some(Action::Ban)
            {
                *kind = Column::Standing;
            }
        }
    }
}
