//! What every outer layer needs of the operating system: careful files, and a log that never waits.

pub mod files;
pub mod log;
