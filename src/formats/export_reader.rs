//! Reads an export back, also after a spreadsheet or a JSON tool has saved it again.

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::export::{BanJson, VERSION};

/// The required columns. If one were missing, a ban would come back wider or longer than it was.
const NEEDED: [&str; 5] = ["scope", "user", "ip", "until", "posting_only"];

/// `None` if the text is not a quietgate export.
pub fn read(text: &str) -> Option<Result<Vec<BanJson>>> {
    let start = text[..text.floor_char_boundary(4096)].to_lowercase();
    let is_ours = |line: &str| {
        line.contains("scope") && line.replace([' ', '_', '-'], "").contains("postingonly")
    };
    let is_csv_header = |line: &str| !line.contains(['#', '=', '{']) && is_ours(line);
    let has_our_keys = || {
        text.contains("\"quietgate_export\"")
            || (start.contains("\"scope\"") && text.contains("\"posting_only\":"))
    };
    // A cell of a CSV export may hold the same words.
    if !start.lines().next().is_some_and(is_csv_header) && has_our_keys() {
        return Some(json(text));
    }

    let above = start.lines().take(10).position(is_csv_header)?;
    Some(table(&text[text.split_inclusive('\n').take(above).map(str::len).sum()..], above))
}

/// An export, or the list that `bans --json` prints.
fn json(text: &str) -> Result<Vec<BanJson>> {
    #[derive(Deserialize)]
    struct Export {
        quietgate_export: u32,
        bans: Vec<BanJson>,
    }
    ensure!(!text.contains("\"from_file\":"), "it is a log, and not a list of bans");
    if text.trim_start().starts_with('[') {
        return Ok(serde_json::from_str(text)?);
    }
    let Export { quietgate_export: version, bans } = serde_json::from_str(text)?;
    ensure!(version == VERSION, "it has version {version}, so it needs a newer quietgate");
    Ok(bans)
}

fn table(text: &str, lines_above: usize) -> Result<Vec<BanJson>> {
    let separator = text.bytes().find(|byte| b",;\t|".contains(byte)).unwrap_or(b',');
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).flexible(true).from_reader(text.as_bytes());
    let header: Vec<_> = reader
        .headers()?
        .iter()
        .map(|name| name.trim().to_lowercase().replace([' ', '-'], "_"))
        .collect();
    if let Some(missing) = NEEDED.iter().find(|name| !header.iter().any(|column| column == *name)) {
        bail!("the column `{missing}` is missing");
    }
    let mut bans = Vec::new();
    for row in reader.records() {
        let row = row?;
        if row.iter().all(|cell| cell.trim().is_empty()) {
            continue;
        }
        let field = |(name, cell): (&String, &str)| {
            let value = match (name.as_str(), cell.strip_prefix('\'')) {
                ("posting_only", _) => {
                    cell.trim().to_lowercase().parse::<bool>().map_or(cell.into(), Into::into)
                }
                (_, Some(guarded)) => guarded.into(),
                ("reason", None) => cell.into(),
                _ if cell.trim().is_empty() => serde_json::Value::Null,
                _ => cell.trim().into(),
            };
            (name.clone(), value)
        };
        let line = row.position().map_or(0, |at| at.line() as usize) + lines_above;
        let ban = serde_json::from_value(header.iter().zip(&row).map(field).collect());
        bans.push(ban.with_context(|| format!("line {line}"))?);
    }
    Ok(bans)
}
