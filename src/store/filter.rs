//! Which bans or log entries are wanted.

use super::rows::{self, Table};
use super::sql::Sql;
use crate::core::ban::Subject;
use crate::core::name;
use crate::core::name_rules::Names;
use crate::core::scope::{Scope, SiteName};

#[derive(Clone, Default)]
pub struct Filter {
    /// `None` means everywhere.
    pub within: Option<Within>,
    /// A name in any spelling, or the ranges that could cover this one.
    pub subject: Option<Subject>,
    /// Which spellings of a name count.
    pub names: Names,
    /// Part of a subject or reason.
    pub search: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Within {
    /// These sites, including their journals.
    pub sites: Vec<SiteName>,
    pub scopes: Vec<Scope>,
}

#[derive(Clone, Copy)]
pub enum PageRange {
    /// Up to this many rows with a lower id, newest first.
    Before(i64, usize),
    /// Up to this many rows with a higher id, oldest first.
    After(i64, usize),
}

enum Part<'a> {
    Everywhere,
    Site(&'a str),
    Scope(&'a Scope),
}

impl Within {
    pub fn only(scope: Scope) -> Self {
        Self { sites: Vec::new(), scopes: vec![scope] }
    }
}

impl Filter {
    /// One statement for each site and scope. Each reads its index in order and stops at the
    /// page's end, where one statement for them all would sort every row.
    pub(super) fn selects(&self, table: Table) -> Vec<Sql> {
        let Some(Within { sites, scopes }) = &self.within else {
            return vec![self.select(table, Part::Everywhere)];
        };
        let apart =
            scopes.iter().filter(|scope| !sites.iter().any(|site| scope.site() == Some(site)));
        let parts = sites.iter().map(|site| Part::Site(site)).chain(apart.map(Part::Scope));
        parts.map(|part| self.select(table, part)).collect()
    }

    fn select(&self, table: Table, part: Part) -> Sql {
        let mut sql = table.select_all();
        if let Some(subject) = &self.subject {
            sql = sql.push(" AND lookup IN ").list(rows::covering(subject, self.names));
        }
        // Beside a subject, `|| ''` keeps the planner from choosing the scope's far wider index.
        let (site, scope) = match self.subject {
            Some(_) => (" AND site || '' = ?", " AND scope || '' = ?"),
            None => (" AND site = ?", " AND scope = ?"),
        };
        sql = match part {
            Part::Everywhere => sql,
            Part::Site(name) => sql.push(site).bind(name),
            Part::Scope(name) => sql.push(scope).bind(name.to_string()),
        };
        if let Some(search) = &self.search {
            let like = |text: &str| {
                format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
            };
            let folded = like(&name::fold(search));
            sql = sql.push(" AND (lower(subject) LIKE ? ESCAPE '!'").bind(folded.as_str());
            sql = sql.push(" OR lookup LIKE ? ESCAPE '!'").bind(format!("u:{folded}"));
            sql = sql.push(" OR lower(reason) LIKE lower(?) ESCAPE '!')").bind(like(search));
        }
        sql
    }
}

impl PageRange {
    pub const NEWEST: Self = Self::Before(i64::MAX, 1);

    /// Merges several statements' rows into one page.
    pub(super) fn merge<T>(self, mut rows: Vec<T>, id: impl Fn(&T) -> i64) -> Vec<T> {
        let (Self::Before(_, size) | Self::After(_, size)) = self;
        rows.sort_by_key(|row| if let Self::Before(..) = self { -id(row) } else { id(row) });
        rows.truncate(size);
        rows
    }

    /// What is still wanted after `fetched` rows that ended at `id`, of which only `usable` could be read.
    pub(super) fn rest(self, id: i64, fetched: usize, usable: usize) -> Option<Self> {
        let (Self::Before(_, size) | Self::After(_, size)) = self;
        (fetched == size && usable < size).then(|| match self {
            Self::Before(..) => Self::Before(id, size - usable),
            Self::After(..) => Self::After(id, size - usable),
        })
    }

    pub(super) fn limit(self, sql: Sql) -> Sql {
        let (order, id, size) = match self {
            Self::Before(id, size) => (" AND id < ? ORDER BY id DESC LIMIT ?", id, size),
            Self::After(id, size) => (" AND id > ? ORDER BY id LIMIT ?", id, size),
        };
        sql.push(order).bind(id).bind(i64::try_from(size).unwrap_or(i64::MAX))
    }
}
