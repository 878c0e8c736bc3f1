//! What every outer layer needs of the operating system: safe file access, randomness, and a log
//! that never waits.

pub mod control;
pub mod counters;
pub mod files;
pub mod log;
pub mod process;
pub mod shared_file;
pub mod supervisor;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ring::rand::{SecureRandom, SystemRandom};

/// Cryptographically secure random bytes.
pub fn random<const N: usize>() -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| std::io::Error::other("the system gives no random numbers"))?;
    Ok(bytes)
}

/// Ignores poisoning: a thread that panicked must not take the others with it.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// ring, which pingora uses too. aws-lc would add a second copy of every cipher.
#[allow(deprecated, reason = "it lacks post-quantum key exchange, as the docs say")]
pub fn tls_provider() -> Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
