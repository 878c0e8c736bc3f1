//! Columns for people to read.

use std::io::{self, Write};

use jiff::Timestamp;
use serde::Serialize;

use crate::core::label::Label;
use crate::formats::problem::{OneLine, Quoted};

/// Cap on a column's width, so that one long cell does not widen every row.
const WIDEST: usize = 44;

pub fn write<const N: usize>(
    out: &mut dyn Write,
    heading: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    if_empty: &str,
) -> io::Result<()> {
    let rows = rows.map(|row| row.map(|cell| OneLine(&cell).to_string()));
    let rows: Vec<_> = std::iter::once(heading.map(String::from)).chain(rows).collect();
    if rows.len() == 1 {
        return writeln!(out, "{if_empty}");
    }
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count().min(WIDEST)).max();
    let widths: [usize; N] = std::array::from_fn(|at| width(at).unwrap_or(0));
    rows.iter().try_for_each(|row| {
        let line: String =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        writeln!(out, "{}", line.trim_end())
    })
}

pub fn time(at: Option<Timestamp>) -> String {
    at.map_or("-".into(), |at| at.strftime("%F %R").to_string())
}

/// An enum's variant, as JSON spells it.
pub fn word(variant: impl Serialize) -> String {
    serde_json::to_string(&variant).unwrap_or_default().replace('"', "")
}

/// Anyone may register a name like "Visitor K7Q2", and must not pass for that visitor by it.
pub fn subject(text: String, is_label: bool) -> String {
    match !is_label && Label::resembles(&text) {
        true => format!("user {}", Quoted(&text)),
        false => text,
    }
}
