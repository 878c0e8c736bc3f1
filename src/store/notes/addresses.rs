//! Hidden addresses: reading and writing their rows, and those that bans on labels keep.

use jiff::{SignedDuration, Timestamp};

use super::rows;
use crate::core::address::AddressRange;
use crate::core::ban::Subject;
use crate::core::hidden_addresses::{HiddenAddress, StandsFor};
use crate::core::label::Label;
use crate::core::name_rules::Names;
use crate::core::scope::Scope;
use crate::store::rows::{Table, lookup, lookups};
use crate::store::sql::{Row, Sql, Value};
use crate::store::transaction::BATCH;
use crate::store::{PageRange, Result, Store, Transaction};

/// A blanked row stays this long. A gate that has been away for longer must read every row again.
pub const BLANKS_KEPT: SignedDuration = SignedDuration::from_hours(1);

/// Each row's id, and what it now holds unless that has lapsed.
pub type AddressChanges = Vec<(i64, Option<HiddenAddress>)>;

#[derive(Default)]
pub struct AddressFilter {
    pub id: Option<i64>,
    pub scopes: Option<Vec<Scope>>,
    /// A name, in any spelling under these rules.
    pub user: Option<(Subject, Names)>,
    /// Those that share an address with this range.
    pub range: Option<AddressRange>,
}

impl Store {
    /// The rows that have changed since [`address_revision`](Self::address_revision) was `revision`.
    pub async fn address_changes(&self, revision: i64) -> Result<AddressChanges> {
        let sql = Sql::new("SELECT * FROM quietgate_addresses WHERE revision > ?").bind(revision);
        let (mut changes, mut after, now) = (Vec::new(), 0, Timestamp::now());
        loop {
            let page = self.fetch_notes(PageRange::After(after, 5000).limit(sql.clone())).await?;
            let read = |row: &Row| self.damage.note(Table::Addresses, row, rows::address(row));
            changes.extend(page.iter().filter_map(|row| {
                Some((row.number(0)?, read(row).filter(|one| !one.has_lapsed(now))))
            }));
            match page.get(4999).and_then(|last| last.number(0)) {
                Some(last) => after = last,
                None => return Ok(changes),
            }
        }
    }

    /// The newest `most` that have not lapsed and are `wanted`, newest first.
    pub async fn addresses(
        &self,
        filter: &AddressFilter,
        wanted: impl Fn(&HiddenAddress) -> bool,
        most: usize,
    ) -> Result<Vec<HiddenAddress>> {
        let (mut found, now) = (Vec::new(), Timestamp::now());
        let (sql, mut before) = (filter.select(), Some(i64::MAX));
        while let Some(id) = before.filter(|_| found.len() < most) {
            let page = self.fetch_notes(PageRange::Before(id, 5000).limit(sql.clone())).await?;
            let read = |row: &Row| self.damage.note(Table::Addresses, row, rows::address(row));
            found.extend(page.iter().filter_map(read).filter(|hidden| {
                let is_in_range = filter.range.is_none_or(|range| range.overlaps(hidden.address));
                is_in_range && !hidden.has_lapsed(now) && wanted(hidden)
            }));
            before = page.get(4999).and_then(|last| last.number(0));
        }
        found.truncate(most);
        Ok(found)
    }
}

impl AddressFilter {
    fn select(&self) -> Sql {
        let mut sql = Table::Addresses.select_all();
        if let Some(id) = self.id {
            sql = sql.push(" AND id = ?").bind(id);
        }
        if let Some(scopes) = &self.scopes {
            sql = sql.push(" AND scope IN ").list(scopes.iter().map(Scope::to_string));
        }
        if let Some((user, names)) = &self.user {
            sql = sql.push(" AND lookup IN ").list(lookups(user, *names));
        }
        sql
    }
}

impl Transaction {
    /// Those whose `column` has one of these values, and that have not lapsed.
    pub(super) async fn addresses_by<T: Into<Value> + Ord + Clone>(
        &mut self,
        column: &'static str,
        mut values: Vec<T>,
    ) -> Result<Vec<HiddenAddress>> {
        values.sort_unstable();
        values.dedup();
        let mut found = Vec::new();
        for values in values.chunks(BATCH) {
            let sql =
                Sql::new("SELECT * FROM quietgate_addresses WHERE ").push(column).push(" IN ");
            let page = self.fetch(sql.list(values.iter().cloned())).await?;
            let read = |row: &Row| self.damage.note(Table::Addresses, row, rows::address(row));
            found.extend(page.iter().filter_map(read).filter(|one| !one.has_lapsed(self.now)));
        }
        Ok(found)
    }

    pub(super) async fn addresses_under(
        &mut self,
        lookups: Vec<String>,
    ) -> Result<Vec<HiddenAddress>> {
        self.addresses_by("lookup", lookups).await
    }

    /// Replaces the rows with these ids. An id of 0 makes a new row.
    pub(super) async fn write_addresses(&mut self, addresses: Vec<HiddenAddress>) -> Result<()> {
        let replaced: Vec<_> = addresses.iter().map(|one| one.id).filter(|&id| id > 0).collect();
        self.delete(Table::Addresses, &replaced).await?;
        let mut cells = Vec::new();
        for hidden in addresses {
            let revision = self.next_id(Table::Addresses).await?;
            let id = if hidden.id > 0 { hidden.id } else { revision };
            cells.push(rows::of_address(&HiddenAddress { id, ..hidden }, revision));
            self.is_news = true;
        }
        self.insert(Table::Addresses, cells).await
    }

    /// Erases these rows' contents, in a way that every gate learns of.
    pub(super) async fn blank_addresses(&mut self, ids: &[i64]) -> Result<()> {
        let blank = "UPDATE quietgate_addresses SET site = '', scope = '', lookup = '', subject = '', address = '', \
                     requested = 0, posted = 0, others = '', until = ?, revision = ? WHERE id IN ";
        for ids in ids.chunks(BATCH) {
            let sql = Sql::new(blank).bind((self.now + BLANKS_KEPT).as_microsecond());
            let sql = sql.bind(self.next_id(Table::Addresses).await?).list(ids.iter().copied());
            self.fetch(sql).await?;
            self.is_news = true;
        }
        Ok(())
    }

    /// For a ban on a label: copies its address from the journal's posts, and returns it. `None` if no
    /// such post is left.
    pub async fn keep_address_of(
        &mut self,
        scope: &Scope,
        label: &Label,
    ) -> Result<Option<AddressRange>> {
        if !self.has_notes {
            return Ok(None);
        }
        let subject = Subject::Visitor(label.clone());
        let sql = Sql::new(
            "SELECT * FROM quietgate_posts WHERE lookup = ? AND subject = ? AND scope || '' = ?",
        );
        let sql = sql.bind(lookup(&subject)).bind(subject.to_string()).bind(scope.to_string());
        let Some((_, address)) = self.posts(sql).await?.pop() else { return Ok(None) };
        self.erase_addresses_of(&[(scope, &subject)]).await?;
        let stands_for = StandsFor::Visitor(label.clone());
        let hidden = HiddenAddress { id: 0, scope: scope.clone(), address, stands_for };
        self.write_addresses(vec![hidden]).await.map(|()| Some(address))
    }

    /// Erases the addresses of those of these bans that are on labels.
    pub(in crate::store) async fn erase_addresses_of(
        &mut self,
        bans: &[(&Scope, &Subject)],
    ) -> Result<()> {
        let on_labels =
            bans.iter().filter(|(_, subject)| self.has_notes && subject.label().is_some());
        let on_labels: Vec<_> = on_labels.copied().collect();
        let mut held =
            self.addresses_under(on_labels.iter().map(|ban| lookup(ban.1)).collect()).await?;
        held.retain(|hidden| on_labels.contains(&(&hidden.scope, &hidden.subject())));
        self.blank_addresses(&held.iter().map(|hidden| hidden.id).collect::<Vec<_>>()).await
    }
}
