//! Which bans or log entries are wanted.

use super::rows;
use super::sql::Sql;
use crate::core::ban::Subject;
use crate::core::name;
use crate::core::scope::Scope;

#[derive(Clone, Default)]
pub struct Filter {
    /// `None` means everywhere.
    pub within: Option<Within>,
    /// A name in any spelling, or the ranges that could cover this one.
    pub subject: Option<Subject>,
    /// Part of a subject or reason.
    pub search: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Within {
    /// With their journals.
    pub sites: Vec<String>,
    pub scopes: Vec<Scope>,
}

#[derive(Clone, Copy)]
pub enum Page {
    /// So many with a lower id, newest first.
    Before(i64, usize),
    /// So many with a higher id, oldest first.
    After(i64, usize),
}

impl Within {
    pub fn only(scope: Scope) -> Self {
        Self { sites: Vec::new(), scopes: vec![scope] }
    }
}

impl Filter {
    pub(super) fn select(&self, table: &'static str) -> Sql {
        let mut sql = Sql::new("SELECT * FROM ").push(table).push(" WHERE 1 = 1");
        if let Some(subject) = &self.subject {
            sql = sql.push(" AND lookup IN ").list(rows::covering(subject));
        }
        // Beside a subject, `|| ''` keeps the planner from choosing the scope's far wider index.
        let (site, scope) = match self.subject {
            Some(_) => ("site || '' IN ", "scope || '' IN "),
            None => ("site IN ", "scope IN "),
        };
        if let Some(Within { sites, scopes }) = &self.within {
            sql = sql.push(" AND (");
            if !sites.is_empty() {
                sql = sql.push(site).list(sites.iter().cloned());
                sql = sql.push(if scopes.is_empty() { "" } else { " OR " });
            }
            if sites.is_empty() || !scopes.is_empty() {
                sql = sql.push(scope).list(scopes.iter().map(Scope::to_string));
            }
            sql = sql.push(")");
        }
        if let Some(search) = &self.search {
            let like = |text: &str| {
                format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
            };
            let folded = like(&name::fold(search));
            sql = sql.push(" AND (subject LIKE ? ESCAPE '!'").bind(folded.as_str());
            sql = sql.push(" OR lookup LIKE ? ESCAPE '!'").bind(format!("u:{folded}"));
            sql = sql.push(" OR lower(reason) LIKE lower(?) ESCAPE '!')").bind(like(search));
        }
        sql
    }
}

impl Page {
    pub const NEWEST: Self = Self::Before(i64::MAX, 1);

    pub(super) fn limit(self, sql: Sql) -> Sql {
        let (order, id, size) = match self {
            Self::Before(id, size) => (" AND id < ? ORDER BY id DESC LIMIT ?", id, size),
            Self::After(id, size) => (" AND id > ? ORDER BY id LIMIT ?", id, size),
        };
        sql.push(order).bind(id).bind(i64::try_from(size).unwrap_or(i64::MAX))
    }
}
