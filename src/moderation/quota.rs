//! What an owner may hold, and change in an hour. Anyone who can register owns a journal, and must
//! not be able to fill the gate's memory or the store's disk. An unban is never counted or refused.

use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use quick_cache::sync::Cache;

use super::{Moderation, Refused, Result};
use crate::config::{Config, Limits};
use crate::core::record::Author;
use crate::core::scope::Scope;
use crate::store::Transaction;

/// A journal's usage is recounted this often. In between, only new log entries are added.
const RECOUNT: Duration = Duration::from_secs(60);
const JOURNALS_KEPT: usize = 1000;

/// In the bytes of [`weight`](crate::store::weight).
#[derive(Clone, Copy)]
pub struct Usage {
    held: u64,
    last_hour: u64,
}

/// What a change adds to each part of [`Usage`].
#[derive(Clone, Copy)]
pub struct Charge {
    pub held: u64,
    pub logged: u64,
}

impl Charge {
    pub fn of_new(weight: u64) -> Self {
        Self { held: weight, logged: weight }
    }
}

impl Usage {
    pub fn add(&mut self, charge: Charge, limits: &Limits) -> Result<()> {
        let (held, last_hour) = (self.held + charge.held, self.last_hour + charge.logged);
        if charge.held > 0 && held > limits.owner_quota {
            return Err(Refused::OverQuota);
        }
        if last_hour > limits.owner_hourly_quota {
            return Err(Refused::TooManyChanges);
        }
        *self = Self { held, last_hour };
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Count {
    /// An upper bound, as of the log entry `log_id`: unbans since the last sum are not taken off.
    usage: Usage,
    log_id: i64,
    summed: Instant,
    /// The journal has not changed since the last sum, so a refusal needs no new one.
    is_exact: bool,
}

pub struct Quotas(Cache<Scope, Count>);

impl Default for Quotas {
    fn default() -> Self {
        Self(Cache::new(JOURNALS_KEPT))
    }
}

impl Moderation {
    /// Refuses an owner's change that would exceed her quota. The change is counted once it is in the log.
    pub(super) async fn charge(
        &self,
        transaction: &mut Transaction,
        scope: &Scope,
        charge: Charge,
    ) -> Result<()> {
        let config = self.gate.live.config();
        let known = self.quotas.0.get(scope).filter(|count| count.summed.elapsed() < RECOUNT);
        if let Some(Count { mut usage, log_id, summed, is_exact }) = known {
            let since = (log_id, Timestamp::UNIX_EPOCH);
            let more = transaction
                .weight_logged(
                    scope,
                    &staff(&config, scope),
                    since,
                    config.limits.owner_hourly_quota,
                )
                .await?;
            let is_exact = is_exact && !transaction.has_logged(scope, log_id).await?;
            usage = Usage { held: usage.held + more, last_hour: usage.last_hour + more };
            self.quotas.0.insert(
                scope.clone(),
                Count { usage, log_id: transaction.began_after(), summed, is_exact },
            );
            let outcome = usage.add(charge, &config.limits);
            if outcome.is_ok() || is_exact {
                return outcome;
            }
        }
        let mut usage = usage(transaction, scope, &config).await?;
        let count = Count {
            usage,
            log_id: transaction.began_after(),
            summed: Instant::now(),
            is_exact: true,
        };
        self.quotas.0.insert(scope.clone(), count);
        usage.add(charge, &config.limits)
    }
}

pub async fn usage(transaction: &mut Transaction, scope: &Scope, config: &Config) -> Result<Usage> {
    let (since, most) =
        ((0, transaction.now - SignedDuration::from_hours(1)), config.limits.owner_hourly_quota);
    Ok(Usage {
        held: transaction.weight_held(scope).await?,
        last_hour: transaction.weight_logged(scope, &staff(config, scope), since, most).await?,
    })
}

/// The authors whose changes in a journal do not count against its owner's quota.
fn staff(config: &Config, scope: &Scope) -> Vec<Author> {
    let moderators = config.rules_of(scope).into_iter().flat_map(|site| &site.moderators);
    // A member may register a tool's name, and is then only an owner.
    let is_owners = |tool: &str| {
        scope.journal().is_some_and(|journal| config.loosest_names().are_alike(tool, journal))
    };
    let tools = config.tools.iter().filter(|tool| !is_owners(tool));
    let people =
        moderators.chain(&config.staff.admins).chain(&config.staff.moderators).chain(tools);
    people.cloned().map(Author::Person).chain([Author::Operator]).collect()
}
