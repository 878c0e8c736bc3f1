//! Records and entries as rows. The two tables begin with the same ten columns.

use std::net::IpAddr;

use ipnet::IpNet;
use jiff::Timestamp;
use serde::Serialize;
use serde::de::{DeserializeOwned, IntoDeserializer};
use sqlx::Row;
use sqlx::any::AnyRow;

use super::sql::Value;
use super::{Result, StoreError};
use crate::core::ban::{Ban, Subject};
use crate::core::name;
use crate::core::name_rules::Names;
use crate::core::record::{Action, Author, Entry, Maker, Record};
use crate::core::scope::Scope;

pub const BANS: &str = "quietgate_bans";
pub const LOG: &str = "quietgate_log";

/// What a subject is found by. Subjects that differ may share it.
pub fn lookup(subject: &Subject) -> String {
    match subject {
        Subject::Addresses(range) => network(range.first(), range.shared_prefix()),
        Subject::User(user) => {
            // Folding can make a name longer than an index takes.
            let folded = name::fold(user);
            format!("u:{}", &folded[..folded.floor_char_boundary(name::LONGEST)])
        }
    }
}

/// The look-ups of whatever could be the same as `subject`.
pub fn lookups(subject: &Subject, names: Names) -> Vec<String> {
    match subject {
        // Version 1 filed an address that was written under the NAT64 prefix as IPv6.
        Subject::Addresses(range) => [Some(*range), range.through_nat64()]
            .into_iter()
            .flatten()
            .map(|range| network(range.first(), range.shared_prefix()))
            .collect(),
        Subject::User(_) => {
            names.spellings(&lookup(subject)[2..]).iter().map(|name| format!("u:{name}")).collect()
        }
    }
}

/// The look-ups of whatever could cover `subject`.
pub fn covering(subject: &Subject, names: Names) -> Vec<String> {
    let wider = subject
        .range()
        .into_iter()
        .flat_map(|range| (0..range.shared_prefix()).map(move |bits| network(range.first(), bits)));
    wider.chain(lookups(subject, names)).collect()
}

fn network(address: IpAddr, bits: u8) -> String {
    format!("a:{}", IpNet::new(address, bits).unwrap_or(address.into()).trunc())
}

fn shared_columns(entry: &Entry) -> Vec<Value> {
    let subject = entry.subject.as_ref();
    vec![
        entry.id.into(),
        entry.at.as_microsecond().into(),
        entry.author.to_string().into(),
        entry.scope.site().map_or("", |site| site).into(),
        entry.scope.to_string().into(),
        subject.map(lookup).unwrap_or_default().into(),
        subject.map(Subject::to_string).unwrap_or_default().into(),
        entry.reason.as_str().into(),
        entry.until.map_or(0, |until| until.as_microsecond().max(1)).into(),
        entry.posting_only.into(),
    ]
}

pub fn of_record(record: &Record) -> Vec<Value> {
    let made =
        Entry::new(Action::Ban, &record.maker.author, &record.scope, &record.ban, record.maker.at);
    let mut columns = shared_columns(&Entry { id: record.id, ..made });
    columns.push(word(record.maker.role));
    columns
}

pub fn of_entry(entry: &Entry) -> Vec<Value> {
    let mut columns = shared_columns(entry);
    columns.extend([word(entry.action), entry.author.is_file().into()]);
    columns
}

fn word(variant: impl Serialize) -> Value {
    serde_json::to_value(variant).unwrap_or_default().as_str().unwrap_or_default().into()
}

fn variant<T: DeserializeOwned>(row: &AnyRow, at: usize) -> Result<T> {
    let word: String = row.try_get(at)?;
    T::deserialize(word.into_deserializer()).map_err(damaged::<serde::de::value::Error>)
}

pub fn damaged<E: std::fmt::Display>(error: E) -> StoreError {
    StoreError::Failed(format!("a row is damaged: {error}"))
}

pub fn time(row: &AnyRow, at: usize) -> Result<Timestamp> {
    Timestamp::from_microsecond(row.try_get(at)?).map_err(damaged)
}

pub fn flag(row: &AnyRow, at: usize) -> Result<bool> {
    Ok(row.try_get::<i64, _>(at)? != 0)
}

fn end(row: &AnyRow, at: usize) -> Result<Option<Timestamp>> {
    Ok(Some(time(row, at)?).filter(|&until| until != Timestamp::UNIX_EPOCH))
}

fn subject(lookup: &str, text: &str) -> Result<Subject> {
    if lookup.starts_with("u:") {
        Subject::user(text).map_err(damaged)
    } else {
        text.parse().map(Subject::Addresses).map_err(damaged)
    }
}

/// For a row of [`Store::each_ban`](super::Store::each_ban).
pub fn each_of_group(row: &AnyRow, take: &mut impl FnMut(&Scope, Ban)) -> Result<()> {
    let text = |at| row.try_get::<&str, _>(at);
    let (scope, kind, reason) = (text(0)?.parse().map_err(damaged)?, text(1)?, text(3)?);
    let (until, posting_only) = (end(row, 4)?, flag(row, 5)?);
    for text in text(2)?.split('\n') {
        take(
            &scope,
            Ban {
                subject: subject(kind, text)?,
                until,
                posting_only,
                reason: reason.into(),
                line: 0,
            },
        );
    }
    Ok(())
}

fn read_shared_columns(row: &AnyRow, author: impl Fn(&str) -> Author) -> Result<Entry> {
    let text = |at| row.try_get::<&str, _>(at);
    Ok(Entry {
        id: row.try_get(0)?,
        at: time(row, 1)?,
        action: Action::Ban,
        author: author(text(2)?),
        scope: text(4)?.parse().map_err(damaged)?,
        subject: match text(5)? {
            "" => None,
            lookup => Some(subject(lookup, text(6)?)?),
        },
        reason: text(7)?.into(),
        until: end(row, 8)?,
        posting_only: flag(row, 9)?,
    })
}

pub fn record(row: &AnyRow) -> Result<Record> {
    let role = variant(row, 10)?;
    let made = read_shared_columns(row, |text| Author::parse(text, Some(role)))?;
    let ban = made.ban().ok_or_else(|| damaged("a ban has no subject"))?;
    let Entry { id, scope, author, at, .. } = made;
    Ok(Record { id, scope, ban, maker: Maker { author, role, at } })
}

pub fn entry(row: &AnyRow) -> Result<Entry> {
    let from_file = flag(row, 11)?;
    let author =
        |text: &str| if from_file { Author::File(text.into()) } else { Author::parse(text, None) };
    Ok(Entry { action: variant(row, 10)?, ..read_shared_columns(row, author)? })
}
