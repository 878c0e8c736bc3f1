//! What is wrong with a file: where, what, and how to fix it.

use std::fmt::{self, Write};

use serde::Serialize;

/// Problems kept for one file. The rest are only counted.
const MOST_KEPT: usize = 100;
/// Characters of a user's text that a message repeats.
const MOST_QUOTED: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Worth knowing; `check` still succeeds.
    Warning,
    /// Fails `check`.
    Error,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    pub severity: Severity,
    pub file: String,
    pub line: Option<u32>,
    pub message: String,
    #[serde(rename = "mend")]
    pub hint: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}", self.message)?;
        if !self.hint.is_empty() {
            write!(f, "; {}", self.hint)?;
        }
        Ok(())
    }
}

/// A failure, with the problems behind it that have not been reported yet.
#[derive(Debug, thiserror::Error)]
#[error("failed")]
pub struct Failed(pub Vec<Problem>);

/// The problems of one file, bounded in number.
#[derive(Debug)]
pub struct Problems {
    file: String,
    kept: Vec<Problem>,
    left_out: usize,
    errors: usize,
}

impl Problems {
    pub fn new(file: impl Into<String>) -> Self {
        Self { file: file.into(), kept: Vec::new(), left_out: 0, errors: 0 }
    }

    pub fn warn(
        &mut self,
        line: impl Into<Option<u32>>,
        message: impl fmt::Display,
        hint: impl fmt::Display,
    ) {
        self.add(Severity::Warning, line.into(), &message, &hint);
    }

    pub fn error(
        &mut self,
        line: impl Into<Option<u32>>,
        message: impl fmt::Display,
        hint: impl fmt::Display,
    ) {
        self.add(Severity::Error, line.into(), &message, &hint);
        self.errors += 1;
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    fn add(
        &mut self,
        severity: Severity,
        line: Option<u32>,
        message: &dyn fmt::Display,
        hint: &dyn fmt::Display,
    ) {
        if self.kept.len() >= MOST_KEPT {
            self.left_out += 1;
            if severity == Severity::Warning || self.errors >= MOST_KEPT {
                return;
            }
            // An error takes the place of the last warning.
            let warning = self.kept.iter().rposition(|kept| kept.severity == Severity::Warning);
            warning.map(|at| self.kept.remove(at));
        }
        self.kept.push(Problem {
            severity,
            file: self.file.clone(),
            line,
            message: message.to_string(),
            hint: hint.to_string(),
        });
    }

    /// The problems, sorted by line.
    pub fn into_vec(mut self) -> Vec<Problem> {
        self.kept.sort_by_key(|problem| problem.line);
        if self.left_out > 0 {
            self.kept.push(Problem {
                severity: Severity::Warning,
                file: self.file,
                line: None,
                message: format!("{} more problems are not shown", self.left_out),
                hint: String::new(),
            });
        }
        self.kept
    }
}

/// A user's text for a message: in quotes, cut short, and on one line.
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cut = self.0.char_indices().nth(MOST_QUOTED);
        match cut {
            Some((at, _)) => write!(f, "`{}…`", OneLine(&self.0[..at])),
            None => write!(f, "`{}`", OneLine(self.0)),
        }
    }
}

/// Displays text so that it cannot start a new line, control a terminal or reverse the direction of
/// what follows.
pub struct OneLine<'a>(pub &'a str);

impl fmt::Display for OneLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
                write!(f, "{}", c.escape_default())
            } else {
                f.write_char(c)
            }
        })
    }
}
