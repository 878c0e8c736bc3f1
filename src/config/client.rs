//! `[client]`: whom to believe about a visitor's address.

use http::HeaderName;
use http::header::FORWARDED;

use crate::core::address::{AddressError, AddressRange};
use crate::core::address_set::AddressSet;
use crate::core::client::HeaderStyle;
use crate::formats::document::{Table, Value};
use crate::formats::problem::Quoted;

pub struct Client {
    pub trusted_proxies: AddressSet,
    pub header: HeaderName,
}

impl Client {
    pub(super) fn read(table: Option<Table>) -> Self {
        let trusted = table.iter().flat_map(|table| table.list("trusted_proxies"));
        let header = table.as_ref().and_then(|table| table.get("header")?.parse());
        Self {
            trusted_proxies: addresses(trusted),
            header: header.unwrap_or(HeaderName::from_static("x-forwarded-for")),
        }
    }

    pub fn style(&self) -> HeaderStyle {
        if self.header == FORWARDED { HeaderStyle::Forwarded } else { HeaderStyle::List }
    }
}

/// Taken as written: trust never widens a bare IPv6 address to its /64.
pub(super) fn addresses<'d, 'a: 'd>(values: impl IntoIterator<Item = Value<'d, 'a>>) -> AddressSet {
    let range = |value: Value| {
        let text = value.text()?;
        let complain = |error| {
            value.error(format!("cannot trust {}: {error}", Quoted(text)), AddressError::MEND)
        };
        let range: AddressRange = text.parse().map_err(complain).ok()?;
        if range.shared_prefix() == 0 {
            value.warn(
                format!("trusting {range} lets any visitor say who they are"),
                "list only your own proxies",
            );
        }
        Some((range, value.line))
    };
    values.into_iter().filter_map(range).collect()
}
