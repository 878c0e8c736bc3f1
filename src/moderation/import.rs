//! Many bans at once, under the same rules as one.

use std::collections::hash_map::{Entry, HashMap};

use super::quota::{self, Charge};
use super::{BanRequest, Moderation, Permissions, Refused, Result, Who, guards};
use crate::core::ban::{Ban, Subject};
use crate::core::name;
use crate::core::name_rules::Names;
use crate::core::record::{Maker, Record, Role};
use crate::core::scope::Scope;
use crate::formats::import::Item;
use crate::store::weight;

/// Bans in one transaction. Between batches, other moderators can write.
const BATCH: usize = 2000;

#[derive(Default)]
pub struct Imported {
    pub added: usize,
    pub already_banned: usize,
    /// The lines of those among them that the store holds on other terms.
    pub other_terms: Vec<u32>,
    pub ended: usize,
    pub refused: Vec<(Ban, Refused)>,
    /// The owner's quota refusal that stopped the import, if any.
    pub stopped: Option<Refused>,
}

impl Moderation {
    /// `scope` is for the items that have none. A ban that breaks a rule is skipped, and so is one
    /// that already exists, so an import that was cut short can be run again.
    pub async fn import(
        &self,
        permissions: &Permissions,
        scope: &Scope,
        mut items: Vec<Item>,
        force: bool,
        mut progress: impl FnMut(usize),
    ) -> Result<Imported> {
        let (config, author) = (self.gate.live.config(), permissions.actor.author());
        let loosest = config.loosest_names();
        if items.iter().any(|item| item.scope.is_none()) {
            guards::check_scope_takes_bans(&config, scope)?;
            permissions.require(scope)?;
        }
        if items.len() > 10 * BATCH && items.iter().all(|item| item.maker.is_none()) {
            // Sorted like the store's index, so that a batch touches few of its pages.
            items.sort_by_cached_key(|item| item.ban.subject.to_string());
        }
        let (mut imported, total, mut items) =
            (Imported::default(), items.len(), items.into_iter());
        while items.len() > 0 && imported.stopped.is_none() {
            let (mut transaction, mut records) = (self.store.begin().await?, Vec::new());
            transaction.use_more_memory().await?;
            let batch: Vec<_> = items.by_ref().take(BATCH).collect();
            let subjects: Vec<_> = batch.iter().map(|item| &item.ban.subject).collect();
            let (mut held, mut usages) = (ExistingBans::new(), HashMap::new());
            for record in transaction.near(&subjects, loosest).await? {
                held.entry(key(&record.scope, &record.ban.subject, loosest))
                    .or_default()
                    .push((record.scope, record.ban));
            }
            for Item { ban, scope: own_scope, maker } in batch {
                // When the operator imports an export, the bans keep their original authors.
                let maker = maker.filter(|_| matches!(permissions.actor.who, Who::Operator));
                let scope = own_scope.unwrap_or_else(|| scope.clone());
                let is_restored = maker.is_some()
                    && scope.journal().is_some_and(|journal| name::fold(journal) == **journal);
                let scope = if is_restored { scope } else { config.canonical(&scope) };
                let request = BanRequest { scope, ban, force: force || maker.is_some() };
                let known = if maker.is_some() {
                    Ok(())
                } else {
                    guards::check_scope_takes_bans(&config, &request.scope)
                };
                let role = known
                    .and_then(|()| guards::check_subject(&config, permissions, &request))
                    .and_then(|()| permissions.require(&request.scope));
                let role = match role {
                    Ok(role) if maker.is_none() => self
                        .check_not_moderator(&request.scope, &request.ban.subject)
                        .await
                        .map(|()| role),
                    role => role,
                };
                let BanRequest { scope, ban, force } = request;
                let alike = held.entry(key(&scope, &ban.subject, loosest)).or_default();
                let names = config.names_in(&scope);
                let is_same = |(held, other): &&(Scope, Ban)| {
                    config.is_scope(held, &scope) && other.subject.is_same(&ban.subject, names)
                };
                match role {
                    Err(refused) => imported.refused.push((ban, refused)),
                    Ok(_) if ban.has_ended(transaction.now) => imported.ended += 1,
                    Ok(_) if let Some((_, existing)) = alike.iter().find(is_same) => {
                        imported.already_banned += 1;
                        imported.other_terms.extend(differs(&ban, existing).then_some(ban.line));
                    }
                    Ok(role) => {
                        if role == Role::Owner {
                            let usage = match usages.entry(scope.clone()) {
                                Entry::Occupied(known) => known.into_mut(),
                                Entry::Vacant(new) => new
                                    .insert(quota::usage(&mut transaction, &scope, &config).await?),
                            };
                            if let Err(refused) =
                                usage.add(Charge::of_new(weight(&scope, &ban)), &config.limits)
                            {
                                imported.stopped = Some(refused);
                                break;
                            }
                        }
                        if let Some(label) = ban.subject.label() {
                            let kept = self.keep_address(
                                &mut transaction,
                                permissions,
                                (&scope, label),
                                force,
                            );
                            match kept.await {
                                Ok(()) => {}
                                Err(failure @ Refused::Store(_)) => return Err(failure),
                                Err(refused) => {
                                    imported.refused.push((ban, refused));
                                    continue;
                                }
                            }
                        }
                        alike.push((scope.clone(), ban.clone()));
                        let own = || Maker { author: author.clone(), role, at: transaction.now };
                        records.push(Record {
                            id: 0,
                            scope,
                            ban,
                            maker: maker.unwrap_or_else(own),
                        });
                    }
                }
            }
            transaction.add(&mut records, &author).await?;
            transaction.note_posters(&records, &config).await?;
            transaction.commit().await?;
            imported.added += records.len();
            progress(total - items.len());
            if items.len() > 0 && !self.store.is_shared() {
                // SQLite's writers do not queue: they poll, and need a gap.
                tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            }
        }
        if imported.added > BATCH {
            self.store.update_statistics().await;
        }
        self.announce().await;
        Ok(imported)
    }
}

/// Whether a ban has other terms than the stored one. A spreadsheet drops the seconds of an end.
fn differs(new: &Ban, stored: &Ban) -> bool {
    let minute = |ban: &Ban| ban.until.map(|until| until.as_second() / 60);
    minute(new) != minute(stored)
        || new.posting_only != stored.posting_only
        || !new.reason.is_empty() && new.reason != stored.reason
}

type ExistingBans = HashMap<(String, String), Vec<(Scope, Ban)>>;

/// A key that is equal for any two bans that a site could treat as one.
fn key(scope: &Scope, subject: &Subject, loosest: Names) -> (String, String) {
    (loosest.journal(&scope.to_string()), loosest.journal(&subject.to_string()))
}
