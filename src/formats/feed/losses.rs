//! What a feed loses, grouped by cause.

use super::sink::Fault;
use crate::core::address::AddressError;
use crate::formats::problem::{Problems, Quoted};

/// Up to this many losses with one cause get a warning each. More share one.
const FEW: usize = 10;

#[derive(Default)]
pub struct Losses(Vec<Group>);

struct Group {
    fault: Fault,
    count: usize,
    /// The line and quoted text of the first few.
    first: Vec<(u32, String)>,
}

impl Losses {
    pub fn add(&mut self, fault: Fault, text: &str, line: u32) {
        let at = self.0.iter().position(|group| group.fault == fault).unwrap_or_else(|| {
            self.0.push(Group { fault, count: 0, first: Vec::new() });
            self.0.len() - 1
        });
        let group = &mut self.0[at];
        group.count += 1;
        if group.count <= FEW {
            group.first.push((line, Quoted(text).to_string()));
        }
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|group| group.count).sum()
    }

    /// How many have this cause, and the line of the first.
    pub fn of(&self, fault: Fault) -> Option<(usize, u32)> {
        let group = self.0.iter().find(|group| group.fault == fault)?;
        Some((group.count, group.first[0].0))
    }

    /// `total` is how many lines or entries the feed has, and `unit` says which.
    pub fn report(&self, total: usize, unit: &str, problems: &mut Problems) {
        if self.0.len() > 1 {
            problems.warn(
                None,
                format!("in all, {} of {total} {unit} are skipped", self.count()),
                "",
            );
        }
        for Group { fault, count, first } in &self.0 {
            let (why, hint) = match fault {
                Fault::Address(error) => (error.to_string(), AddressError::HINT),
                Fault::Other(cause) => (cause.why.to_owned(), cause.hint),
            };
            let share = format!("{count} of {total} {unit}");
            if *count > FEW {
                let (line, text) = &first[0];
                let message = format!("{text} is skipped, and so are others, {share}: {why}");
                problems.warn(*line, message, hint);
                continue;
            }
            for (at, (line, text)) in first.iter().enumerate() {
                let share = if at == 0 { format!(" ({share})") } else { String::new() };
                problems.warn(*line, format!("{text} is skipped: {why}{share}"), hint);
            }
        }
    }
}
