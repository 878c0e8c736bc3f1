//! Posts and hidden addresses as rows. The two tables begin with the same seven columns.

use jiff::Timestamp;

use crate::core::address::AddressRange;
use crate::core::autoblock::{AddressUse, Spared};
use crate::core::ban::Subject;
use crate::core::hidden_addresses::{HiddenAddress, StandsFor};
use crate::core::post::{NewPost, Post};
use crate::core::scope::Scope;
use crate::store::rows::{Cells, Read, Table, lookup};
use crate::store::sql::{Row, Value};

/// The column's place in `quietgate_addresses`.
pub const REVISION: usize = 10;
const SPARED: [(&str, Spared); 2] = [("crowd", Spared::Crowd), ("lifted", Spared::Lifted)];

pub fn time(time: Option<Timestamp>) -> Value {
    time.map_or(0, |time| time.as_microsecond()).into()
}

fn shared_columns(
    id: i64,
    site: &str,
    scope: &Scope,
    subject: &Subject,
    address: AddressRange,
) -> Vec<Value> {
    let texts =
        [site.into(), scope.to_string(), lookup(subject), subject.to_string(), address.to_string()];
    [id.into()].into_iter().chain(texts.map(Value::from)).collect()
}

pub fn of_post(id: i64, scope: &Scope, poster: &Subject, post: &NewPost) -> Vec<Value> {
    let site = scope.site().map_or("", |site| site);
    let mut cells = shared_columns(id, site, scope, poster, post.address);
    let item = post.item.as_deref().unwrap_or_default();
    cells.extend([
        time(Some(post.until)),
        time(Some(post.at)),
        post.path.as_str().into(),
        item.into(),
    ]);
    cells
}

pub fn of_address(hidden: &HiddenAddress, revision: i64) -> Vec<Value> {
    let used = hidden.autoblock();
    let site = used.map(|used| &used.site).or(hidden.scope.site()).map_or("", |site| site);
    let mut cells =
        shared_columns(hidden.id, site, &hidden.scope, &hidden.subject(), hidden.address);
    let times = used.map(|used| [Some(used.until), used.requested, used.posted]);
    cells.extend(times.unwrap_or_default().map(time));
    let others = used.map(|used| match SPARED.iter().find(|(_, why)| Some(*why) == used.spared) {
        Some((word, _)) => word.to_string(),
        None => used.others.iter().map(u16::to_string).collect::<Vec<_>>().join(" "),
    });
    cells.extend([others.unwrap_or_default().into(), revision.into()]);
    cells
}

fn read_shared(cells: &mut Cells, row: &Row) -> Option<(i64, Scope, Subject, AddressRange)> {
    let (id, scope) = (cells.check("id", row.number(0))?, cells.scope(2)?);
    let subject = cells.subject(&row.lossy(3), row.text(4));
    let subject = cells.check("subject", subject.filter(|subject| subject.range().is_none()))?;
    let address = row.text(5).and_then(|text| text.parse::<AddressRange>().ok());
    let is_visitors =
        |address: &AddressRange| *address == AddressRange::of_visitor(address.first());
    Some((id, scope, subject, cells.check("address", address.filter(is_visitors))?))
}

pub fn post(row: &Row) -> Read<(Post, AddressRange)> {
    Cells::read(row, |cells| {
        let (id, scope, poster, address) = read_shared(cells, row)?;
        // Without an end it would never be erased.
        cells.check("until", row.number(6).filter(|&until| until > 0))?;
        let (at, path) = (cells.time("at", 7), row.lossy(8).into());
        let item = Some(row.lossy(9).into_owned()).filter(|item| !item.is_empty());
        Some((Post { id, at, scope, path, item, poster }, address))
    })
}

/// A row that has been blanked has no value and no flaw.
pub fn address(row: &Row) -> Read<HiddenAddress> {
    Cells::read(row, |cells| {
        if row.text(2) == Some("") && row.text(5) == Some("") {
            return None;
        }
        let (id, scope, subject, address) = read_shared(cells, row)?;
        let stands_for = match subject {
            Subject::Visitor(label) => StandsFor::Visitor(label),
            Subject::Addresses(_) => return None,
            Subject::User(user) => {
                let site = cells.check("site", row.lossy(1).parse().ok())?;
                let [until, requested, posted] = [("until", 6), ("requested", 7), ("posted", 8)]
                    .map(|(name, at)| {
                        Some(cells.time(name, at)).filter(|time| time.as_second() > 0)
                    });
                let (until, words) = (cells.check("until", until)?, row.lossy(9));
                let spared = SPARED.iter().find(|(word, _)| *word == words).map(|(_, why)| *why);
                let others = words.split(' ').filter_map(|word| word.parse().ok()).collect();
                StandsFor::User(AddressUse { user, site, requested, posted, until, others, spared })
            }
        };
        Some(HiddenAddress { id, scope, address, stands_for })
    })
}

/// The first damaged column of a row of either table.
pub fn flaw(table: Table, row: &Row) -> Option<&'static str> {
    if table == Table::Posts { post(row).flaw } else { address(row).flaw }
}

pub fn is_sound(table: Table, row: &Row) -> bool {
    flaw(table, row).is_none()
}

/// The row as a JSON array, for a copy outside the store. One that has gone is only its id.
pub fn address_to_json(id: i64, hidden: Option<&HiddenAddress>) -> String {
    let cells = hidden.map_or_else(|| vec![id.into()], |hidden| of_address(hidden, 0));
    serde_json::to_string(&cells).unwrap_or_default()
}

pub fn address_from_json(line: &[u8]) -> Option<(i64, Option<HiddenAddress>)> {
    let row = Row(serde_json::from_slice(line).ok()?);
    Some((row.number(0)?, address(&row).value))
}
