//! Changes of autoblocks.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::{Config, Site};
use crate::core::autoblock::{AddressUse, Origin, Sighting, Spared};
use crate::core::ban::Subject;
use crate::core::ban_list::BanList;
use crate::core::hidden_addresses::{HiddenAddress, StandsFor};
use crate::core::record::{Action, Author, Entry, Record};
use crate::core::scope::Scope;
use crate::store::rows::{lookup, lookups};
use crate::store::sql::Sql;
use crate::store::transaction::BATCH;
use crate::store::{Result, Transaction};

impl Transaction {
    pub async fn add_sightings(&mut self, sightings: &[Sighting]) -> Result<()> {
        let mut by_user = BTreeMap::<_, Vec<_>>::new();
        for sighting in sightings.iter().filter(|sighting| sighting.until > self.now) {
            by_user.entry((&sighting.scope, &sighting.user)).or_default().push(sighting);
        }
        let keys = by_user.keys().map(|(_, user)| lookup(&Subject::User((*user).clone())));
        let held = self.addresses_under(keys.collect()).await?;
        let mut old = BTreeMap::<_, Vec<_>>::new();
        for (hidden, used) in held.iter().filter_map(|hidden| Some((hidden, hidden.autoblock()?))) {
            old.entry((&hidden.scope, &used.user)).or_default().push((hidden, used));
        }
        let (mut changed, mut gone) = (Vec::new(), Vec::new());
        for (key @ (scope, _), sightings) in by_user {
            let mut old = old.remove(&key).unwrap_or_default();
            let mut uses =
                old.iter().map(|&(hidden, used)| (hidden.address, used.clone())).collect();
            sightings.iter().for_each(|sighting| sighting.add_to(&mut uses));
            for (address, used) in uses {
                let was = old.iter().position(|(hidden, _)| hidden.address == address);
                let was = was.map(|at| old.swap_remove(at));
                if was.is_none_or(|(_, was)| *was != used) {
                    let (id, stands_for) =
                        (was.map_or(0, |(was, _)| was.id), StandsFor::User(used));
                    changed.push(HiddenAddress { id, scope: scope.clone(), address, stands_for });
                }
            }
            gone.extend(old.iter().map(|(hidden, _)| hidden.id));
        }
        self.blank_addresses(&gone).await?;
        self.write_addresses(changed).await
    }

    /// For bans that are being made: autoblocks the addresses of their users' recent posts in their scopes.
    pub async fn note_posters(&mut self, records: &[Record], config: &Config) -> Result<()> {
        let bans = records.iter().map(|record| (&record.scope, record.ban.subject.clone()));
        self.note_posts_by(bans.filter(|(_, subject)| subject.name().is_some()).collect(), config)
            .await
    }

    /// The same for a blocklist that has changed.
    pub async fn note_posters_in(
        &mut self,
        scope: &Scope,
        list: &BanList,
        config: &Config,
    ) -> Result<()> {
        if !self.has_notes || !config.sites_in(scope).any(|site| site.rules.autoblock.is_some()) {
            return Ok(());
        }
        let sql = Sql::new("SELECT DISTINCT subject FROM quietgate_posts WHERE lookup LIKE 'u:%'");
        let sql = match scope {
            Scope::Global => sql,
            Scope::Site(site) => sql.push(" AND site = ?").bind(&**site),
            Scope::Journal(..) => {
                sql.push(" AND scope = ?").bind(config.canonical(scope).to_string())
            }
        };
        let (posters, names, now) = (self.fetch(sql).await?, config.loosest_names(), self.now);
        let bans =
            posters.iter().flat_map(|row| list.on_user(row.text(0).unwrap_or_default(), names));
        let bans = bans.filter(|ban| !ban.has_ended(now)).map(|ban| (scope, ban.subject.clone()));
        self.note_posts_by(bans.collect(), config).await
    }

    async fn note_posts_by(
        &mut self,
        mut bans: Vec<(&Scope, Subject)>,
        config: &Config,
    ) -> Result<()> {
        let has_both = |site: &Site| site.rules.autoblock.is_some() && site.recent_posts.is_some();
        bans.retain(|(scope, _)| self.has_notes && config.sites_in(scope).any(has_both));
        let mut sightings = Vec::new();
        // A name has up to 64 spellings, and a statement takes 32,000 values.
        for bans in bans.chunks(BATCH / 2) {
            let keys = bans.iter().flat_map(|(_, user)| lookups(user, config.loosest_names()));
            let sql = Sql::new("SELECT * FROM quietgate_posts WHERE lookup IN ").list(keys);
            for (post, address) in self.posts(sql).await? {
                let (Some(site), Subject::User(user)) =
                    (config.rules_of(&post.scope), &post.poster)
                else {
                    continue;
                };
                let trusted = &config.client.trusted_proxies;
                let banning = bans.iter().filter(|(scope, banned)| {
                    banned.is_same(&post.poster, site.names) && config.covers(scope, &post.scope)
                });
                sightings.extend(banning.filter_map(|(scope, _)| {
                    Sighting::new(
                        site,
                        trusted,
                        (scope, user),
                        address.first(),
                        Origin::Post,
                        post.at,
                    )
                }));
            }
        }
        self.add_sightings(&sightings).await
    }

    /// Counts other accounts, each given by an autoblock's id and its own fingerprint there.
    pub async fn count_accounts(&mut self, seen: &[(i64, u16)]) -> Result<()> {
        let count = |id, used: &mut AddressUse| {
            seen.iter().filter(|seen| seen.0 == id).for_each(|seen| used.count(seen.1))
        };
        self.change_autoblocks(seen.iter().map(|seen| seen.0).collect(), count).await.map(drop)
    }

    /// Spares these autoblocks until they lapse, and returns those that were not lifted already.
    pub async fn lift_autoblocks(
        &mut self,
        ids: Vec<i64>,
        author: &Author,
    ) -> Result<Vec<HiddenAddress>> {
        let lifted = self.change_autoblocks(ids, |_, used| used.spare(Spared::Lifted)).await?;
        let scopes: BTreeSet<_> = lifted.iter().map(|hidden| hidden.scope.clone()).collect();
        let entry = |scope| Entry {
            action: Action::LiftAutoblock,
            ..Entry::summary(author.clone(), scope, String::new(), self.now)
        };
        self.log(scopes.into_iter().map(entry).collect()).await.map(|()| lifted)
    }

    async fn change_autoblocks(
        &mut self,
        ids: Vec<i64>,
        change: impl Fn(i64, &mut AddressUse),
    ) -> Result<Vec<HiddenAddress>> {
        let mut changed = self.addresses_by("id", ids).await?;
        changed.retain_mut(|hidden| {
            let StandsFor::User(used) = &mut hidden.stands_for else { return false };
            let before = used.clone();
            change(hidden.id, used);
            *used != before
        });
        self.write_addresses(changed.clone()).await.map(|()| changed)
    }
}
