mod formats;
mod losses;
mod options;
mod properties;
mod refusals;

use super::{Options, read};
use crate::formats::problem::{Problem, Problems};

struct Outcome {
    /// With their lines. `None` if the feed is refused.
    entries: Option<Vec<(String, u32)>>,
    problems: Vec<Problem>,
}

impl Outcome {
    /// The entries in order of their text.
    fn bans(&self) -> String {
        let entries = self.entries.as_ref().unwrap_or_else(|| panic!("{}", self.said()));
        let mut ranges: Vec<_> = entries.iter().map(|entry| entry.0.as_str()).collect();
        ranges.sort();
        ranges.join(" ")
    }

    fn said(&self) -> String {
        self.problems.iter().map(|problem| format!("{problem}\n")).collect()
    }
}

fn feed(text: &str) -> Outcome {
    feed_with(text, &Options::default())
}

fn feed_with(text: &str, options: &Options) -> Outcome {
    let (mut problems, mut entries) = (Problems::new("feed"), Vec::new());
    let format = read(text, options, &mut problems, &mut |range, line| {
        assert!(range.first() <= range.last());
        entries.push((range.to_string(), line));
    });
    assert_eq!(format.is_none(), problems.has_errors(), "{text}");
    Outcome { entries: format.map(|_| entries), problems: problems.into_vec() }
}
