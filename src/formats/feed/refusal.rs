//! Decides, once a feed has been read, whether it was a feed at all.

use super::foreign;
use super::options::{Format, Options};
use super::sink::{FeedError, Sink};

/// Refuses a file that is mostly something else. A given format or column excuses all but the worst.
pub fn check_share(
    format: &str,
    sample: &str,
    options: &Options,
    sink: &Sink,
) -> Result<(), FeedError> {
    if let Some(line) = sink.mostly_unclear() {
        return Err(FeedError::unclear(Some(line)));
    }
    let (read, total, unit) = sink.tally();
    let share = if sink.is_almost_all_unreadable() {
        let almost = if read > 0 { "almost " } else { "" };
        format!("{almost}nothing in it is an address ({read} of {total} {unit})")
    } else if sink.is_mostly_foreign() && *options == Options::default() {
        format!("most of it is not addresses ({read} of {total} {unit} are)")
    } else {
        return Ok(());
    };
    Err(if options.column.is_some() {
        let message = format!("the feed's `column` holds something else: {share}");
        FeedError::new(None, message, "name the column of addresses")
    } else if options.format.is_some_and(|given| given != Format::Plain) {
        let message = format!("the feed is not in the given format ({format}): read so, {share}");
        FeedError::new(None, message, OTHER_FORMAT)
    } else {
        let is_json = format.starts_with(Format::Json.name());
        let kind = if is_json { foreign::OTHER_JSON } else { foreign::describe(sample) };
        let mut error = foreign::error(&format!("{kind}: {share}"));
        if !sink.is_almost_all_unreadable() {
            error.hint += ", or give this feed a `format` to read the addresses that it has";
        }
        error
    })
}

pub fn check_entries(format: &str, sample: &str, sink: &Sink) -> Result<(), FeedError> {
    match sink.entries() {
        0 if format == Format::Plain.name() => {
            let kind = foreign::describe(sample);
            Err(foreign::error(&format!("{kind}: no line of it bans an address")))
        }
        0 => Err(FeedError::new(
            None,
            format!("the feed ({format}) bans no address"),
            "check that it is a list of bans, and not one of allowed addresses",
        )),
        _ => Ok(()),
    }
}

const OTHER_FORMAT: &str = "correct `format`, or leave it out";

pub fn json_instead_of(given: Format) -> FeedError {
    let message = format!("the feed is JSON, and not in the given format ({})", given.name());
    FeedError::new(None, message, OTHER_FORMAT)
}

pub fn no_columns_in(given: Format) -> FeedError {
    let message =
        format!("`column` is for tables and JSON, not for this format ({})", given.name());
    FeedError::new(None, message, "remove `column` or `format`")
}
