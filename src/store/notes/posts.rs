//! Recent posts.

use std::collections::HashMap;

use jiff::Timestamp;
use ring::hmac;

use super::rows;
use crate::core::address::AddressRange;
use crate::core::ban::Subject;
use crate::core::fair_queue::{Flow, fair_share};
use crate::core::label::Label;
use crate::core::post::{MOST_POSTS, NewPost, Post};
use crate::core::scope::Scope;
use crate::store::rows::{Table, lookup};
use crate::store::sql::{Row, Sql};
use crate::store::{Filter, PageRange, Result, Store, Transaction};

/// The address that each label of a journal stands for.
type Labels = HashMap<(Scope, Label), AddressRange>;

impl Store {
    /// Those that have not lapsed.
    pub async fn posts(&self, filter: &Filter, page: PageRange) -> Result<Vec<Post>> {
        let (mut posts, now) = (Vec::new(), Timestamp::now().as_microsecond());
        if self.has_notes().await? {
            for sql in filter.selects(Table::Posts) {
                let sql = sql.push(" AND until > ?").bind(now);
                posts.extend(self.page(Table::Posts, sql, page, rows::post).await?);
            }
        }
        Ok(page.merge(posts.into_iter().map(|(post, _)| post).collect(), |post| post.id))
    }
}

impl Transaction {
    /// Of those that `sql` selects, the ones that have not lapsed, oldest first and with their addresses.
    pub(super) async fn posts(&mut self, sql: Sql) -> Result<Vec<(Post, AddressRange)>> {
        let sql = sql.push(" AND until > ? ORDER BY id").bind(self.now.as_microsecond());
        let found = self.fetch(sql).await?;
        let read = |row: &Row| self.damage.note(Table::Posts, row, rows::post(row));
        Ok(found.iter().filter_map(read).collect())
    }

    /// Adds the posts of a few journals, each oldest first, and keeps a fair share of [`MOST_POSTS`] in each.
    pub async fn add_posts(&mut self, journals: &[(Scope, Vec<NewPost>)]) -> Result<()> {
        let scopes = journals.iter().map(|(scope, _)| scope.to_string());
        let held = Sql::new("SELECT * FROM quietgate_posts WHERE scope IN ").list(scopes);
        let held = self.posts(held).await?;
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.head().await?.label_key.as_bytes());
        let (mut gone, mut added) = (Vec::new(), Vec::new());
        for (scope, new) in journals {
            let old: Vec<_> = held.iter().filter(|(post, _)| post.scope == *scope).collect();
            let old_posters = old.iter().map(|(post, address)| match &post.poster {
                Subject::User(user) => Ok(user),
                Subject::Visitor(_) | Subject::Addresses(_) => Err(*address),
            });
            let posters = old_posters.chain(new.iter().map(NewPost::poster));
            let flows: Vec<_> = posters.map(|poster| Flow::new(poster, ())).collect();
            let mut kept = fair_share(&flows, MOST_POSTS).into_iter();
            gone.extend(old.iter().filter(|_| kept.next() == Some(false)).map(|(post, _)| post.id));
            added
                .extend(new.iter().filter(|_| kept.next() == Some(true)).map(|post| (scope, post)));
        }
        let candidates = |scope: &Scope, address: AddressRange| {
            Label::candidates(hmac::sign(&key, format!("{address} {scope}").as_bytes()).as_ref())
        };
        let anonymous = added.iter().filter(|(_, post)| post.user.is_none());
        let stems = anonymous.filter_map(|(scope, post)| candidates(scope, post.address).next());
        let stems = stems.map(|label| lookup(&Subject::Visitor(label))).collect();
        let mut labels = self.labels_in_use(stems, &held).await?;
        let mut cells = Vec::new();
        for (scope, post) in added {
            let label =
                || choose(&mut labels, scope, post.address, candidates(scope, post.address));
            if let Some(poster) = post.user.clone().map(Subject::User).or_else(label) {
                cells.push(rows::of_post(self.next_id(Table::Posts).await?, scope, &poster, post));
            }
        }
        self.delete(Table::Posts, &gone).await?;
        self.insert(Table::Posts, cells).await
    }

    /// The labels of these posts, and the banned ones under these index keys.
    async fn labels_in_use(
        &mut self,
        lookups: Vec<String>,
        posts: &[(Post, AddressRange)],
    ) -> Result<Labels> {
        let banned = self.addresses_under(lookups).await?;
        let banned = banned.iter().map(|hidden| (&hidden.scope, hidden.subject(), hidden.address));
        let posted =
            posts.iter().map(|(post, address)| (&post.scope, post.poster.clone(), *address));
        let entry = |(scope, subject, address): (&Scope, Subject, _)| {
            Some(((scope.clone(), subject.label()?.clone()), address))
        };
        Ok(posted.chain(banned).filter_map(entry).collect())
    }
}

/// The label that the address has in the journal, or else the shortest that no other address has there.
fn choose(
    labels: &mut Labels,
    scope: &Scope,
    address: AddressRange,
    candidates: impl Iterator<Item = Label>,
) -> Option<Subject> {
    let keys: Vec<_> = candidates.map(|label| (scope.clone(), label)).collect();
    let own = keys.iter().find(|key| labels.get(key) == Some(&address));
    let key = own.or_else(|| keys.iter().find(|key| !labels.contains_key(key)))?;
    labels.insert(key.clone(), address);
    Some(Subject::Visitor(key.1.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_addresses_never_share_a_label_in_one_journal() {
        let mut labels = Labels::new();
        let mut label = |scope: &str, n: u8| {
            let (address, hash) = (AddressRange::V4(n.into(), n.into()), [0, 0, 0, 0, n, n]);
            let chosen =
                choose(&mut labels, &scope.parse().unwrap(), address, Label::candidates(&hash));
            chosen.unwrap().to_string()
        };
        let chosen =
            [("d/a", 1), ("d/a", 2), ("d/a", 1), ("d/a", 2), ("d/b", 2)].map(|(s, n)| label(s, n));
        assert_eq!(
            chosen.map(|label| label[8..].to_owned()),
            ["2222", "22224", "2222", "22224", "2222"]
        );
    }
}
