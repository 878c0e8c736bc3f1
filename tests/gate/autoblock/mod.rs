//! An address that a banned account has used stands for that name.

mod effects;
mod noting;
mod spared;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::*;

fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

fn mute(site: &Site, user: &str, scope: &str) {
    assert_eq!(site.root.ban(json!({ "user": user, "scope": scope, "posting_only": true })), 201);
}

/// The state of the one autoblock on [`HIS`] address.
fn state(site: &Site) -> String {
    rows(&site.root.get(&format!("/v1/autoblocks?ip={HIS}")), &["state"]).join(", ")
}
