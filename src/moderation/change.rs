//! Ban, unban and edit.

use serde::Serialize;
use utoipa::ToSchema;

use super::order::check_reason;
use super::{Amendment, Moderation, Order, Refused, Result, Standing, guards};
use crate::core::ban::Subject;
use crate::core::ban_list::{BanList, Source};
use crate::core::name::Names;
use crate::core::record::{Action, Entry, Record, Role};
use crate::core::scope::Scope;
use crate::formats::export::BanJson;
use crate::store::{Filter, Page, Transaction};

/// Anyone who can register owns a journal, and must not be able to fill the gate's memory.
const MOST_OF_AN_OWNER: usize = 200_000;

/// The ban that was made, changed or lifted.
#[derive(Serialize, ToSchema)]
pub struct Changed {
    #[serde(flatten)]
    pub ban: BanJson,
    /// The id of the change's entry in the log.
    pub log_id: i64,
    /// After an unban: the bans, in the caller's own scopes, that still hold against the subject.
    pub still_blocked_by: Vec<BanJson>,
    pub notes: Vec<String>,
}

/// Whether two subjects are one, so that a scope holds only one ban on them.
pub(super) fn is_same(a: &Subject, b: &Subject, names: Names) -> bool {
    a == b || a.name().zip(b.name()).is_some_and(|(a, b)| names.bans(a, b))
}

impl Moderation {
    pub async fn ban(&self, standing: &Standing, order: Order) -> Result<Changed> {
        let config = self.gate.live.config();
        guards::check_scope(&config, &order.scope)?;
        let role = standing.require(&order.scope)?;
        guards::check_subject(&config, standing, &order)?;
        let Order { scope, ban, force } = order;
        let held =
            self.gate.live.load().snapshot.list(&scope, &Source::Store).map_or(0, BanList::count);
        if role == Role::Owner && held >= MOST_OF_AN_OWNER {
            return Err(Refused::Invalid(format!(
                "a journal may have {MOST_OF_AN_OWNER} bans at most; lift some first"
            )));
        }
        let mut note = None;
        if let Some(user) = ban.subject.name() {
            if !force {
                note = guards::check_user_exists(&config, &scope, user).await?;
            }
            if config.sites_in(&scope).all(|site| site.sessions.is_none()) {
                note =
                    Some("a ban by name has no effect until the site has a [session] table".into());
            }
        }
        let mut transaction = self.store.begin().await?;
        if let Some(held) = self.find(&mut transaction, &scope, &ban.subject).await? {
            let (subject, actor) = (held.ban.subject, held.actor);
            return Err(Refused::AlreadyBanned(format!(
                "{subject} is already banned in {scope}, by {actor}"
            )));
        }
        let actor = standing.actor.name();
        let mut made =
            [Record { id: 0, scope, ban, actor: actor.into(), role, at: transaction.now }];
        transaction.add(&mut made, actor).await?;
        let mut changed = self.commit(transaction, &made[0]).await?;
        changed.notes.extend(note);
        Ok(changed)
    }

    /// With `only_mine`, it lifts only a ban that the same actor made.
    pub async fn unban(
        &self,
        standing: &Standing,
        scope: &Scope,
        subject: &Subject,
        only_mine: bool,
    ) -> Result<Changed> {
        let (mut transaction, record, _) = self.take(standing, scope, subject).await?;
        let actor = standing.actor.name();
        if only_mine && record.actor != actor {
            let maker = &record.actor;
            return Err(Refused::Forbidden(format!(
                "the ban on {subject} was made by {maker}, so it stays"
            )));
        }
        transaction.remove(std::slice::from_ref(&record), Action::Unban, actor).await?;
        let changed = self.commit(transaction, &record).await?;
        let still_blocked_by = self.remaining(standing, scope, subject).await.unwrap_or_default();
        Ok(Changed { still_blocked_by, ..changed })
    }

    /// Makes a ban again as it was, given the log entry of the actor's own unban.
    pub async fn undo_unban(&self, standing: &Standing, log_id: i64) -> Result<Changed> {
        let found =
            self.store.log(&Filter::default(), Page::After(log_id.saturating_sub(1), 1)).await?;
        let is_own = |entry: &&Entry| {
            entry.id == log_id
                && entry.action == Action::Unban
                && !entry.from_file
                && entry.actor == standing.actor.name()
                && standing.sees(&entry.scope)
        };
        let undone = found
            .first()
            .filter(is_own)
            .and_then(|entry| Some((entry.scope.clone(), entry.ban()?)));
        let (scope, ban) =
            undone.ok_or(Refused::NotFound("there is no such unban of yours".into()))?;
        if ban.has_ended(jiff::Timestamp::now()) {
            return Err(Refused::Invalid("the ban would have ended by now; make a new one".into()));
        }
        self.ban(standing, Order { scope, ban, force: true }).await
    }

    /// The ban becomes the editor's.
    pub async fn edit(
        &self,
        standing: &Standing,
        scope: &Scope,
        subject: &Subject,
        amendment: Amendment,
    ) -> Result<Changed> {
        let (mut transaction, old, role) = self.take(standing, scope, subject).await?;
        let (ban, actor) = (amendment.apply(old.ban), standing.actor.name().into());
        check_reason(&ban)?;
        let record = Record { ban, actor, role, at: transaction.now, ..old };
        transaction.change(&record).await?;
        self.commit(transaction, &record).await
    }

    async fn find(
        &self,
        transaction: &mut Transaction,
        scope: &Scope,
        subject: &Subject,
    ) -> Result<Option<Record>> {
        let names = guards::names(&self.gate.live.config(), scope);
        let near = transaction.near(&[subject]).await?.into_iter();
        let same =
            near.filter(|held| held.scope == *scope && is_same(&held.ban.subject, subject, names));
        Ok(same.max_by_key(|held| held.ban.subject == *subject))
    }

    /// A ban that this actor may lift or change, with the store locked.
    async fn take(
        &self,
        standing: &Standing,
        scope: &Scope,
        subject: &Subject,
    ) -> Result<(Transaction, Record, Role)> {
        // Staff may still clear up after a site that has left the configuration.
        let known = guards::check_scope(&self.gate.live.config(), scope);
        let role = match standing.require(scope) {
            Ok(role) => role,
            Err(refused) => return known.and(Err(refused)),
        };
        let mut transaction = self.store.begin().await?;
        let Some(record) = self.find(&mut transaction, scope, subject).await? else {
            drop(transaction);
            known?;
            let others = self.remaining(standing, scope, subject).await?;
            let others: String = others.iter().map(|ban| format!("; {}", ban.sentence())).collect();
            return Err(Refused::NotFound(format!(
                "{subject} is not banned in {scope} by the store{others}"
            )));
        };
        if record.role > role {
            let maker = record.role.title();
            return Err(Refused::Forbidden(format!(
                "the ban on {subject} was made by {maker}, a higher role"
            )));
        }
        Ok((transaction, record, role))
    }

    async fn commit(&self, transaction: Transaction, record: &Record) -> Result<Changed> {
        let log_id = transaction.last_id();
        transaction.commit().await?;
        let notes = self.announce().await.into_iter().collect();
        Ok(Changed { ban: record.into(), log_id, still_blocked_by: Vec::new(), notes })
    }

    /// What holds against `subject` in `scope`, above it or within it, as far as the actor may know.
    pub async fn remaining(
        &self,
        standing: &Standing,
        scope: &Scope,
        subject: &Subject,
    ) -> Result<Vec<BanJson>> {
        let config = self.gate.live.config();
        let mut bans = self.bans_on(subject, Some(standing)).await?;
        bans.retain(|ban| {
            ban.scope.parse().is_ok_and(|other: Scope| {
                let names = guards::names(&config, &other);
                (other.includes(scope) || scope.includes(&other))
                    && subject.name().is_none_or(|user| names.bans(&ban.subject, user))
            })
        });
        bans.truncate(100);
        Ok(bans)
    }
}
