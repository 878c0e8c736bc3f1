//! What every outer layer needs of the operating system: careful files, randomness, and a log that never waits.

pub mod files;
pub mod log;

use ring::rand::{SecureRandom, SystemRandom};

/// Bytes fit for a key.
pub fn random<const N: usize>() -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| std::io::Error::other("the system gives no random numbers"))?;
    Ok(bytes)
}
