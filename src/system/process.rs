//! This process, as the system sees it.

use std::os::unix::net::{SocketAddr, UnixDatagram};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Raises the limit on open files as far as it may go. The usual 1,024 is a few hundred visitors.
pub fn allow_many_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
}

pub fn most_files() -> u64 {
    getrlimit(Resource::Nofile).maximum.unwrap_or(u64::MAX)
}

/// Tells systemd that this process is the service, and is ready. Does nothing without `Type=notify`.
pub fn claim_service() {
    let message = format!("MAINPID={}\nREADY=1", std::process::id());
    let Ok(path) = std::env::var("NOTIFY_SOCKET") else { return };
    let address = match path.strip_prefix('@') {
        #[cfg(target_os = "linux")]
        Some(name) => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&path),
    };
    if let Err(error) =
        address.and_then(|to| UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &to))
    {
        log::warn!("cannot tell systemd that the gate is ready: {error}");
    }
}

/// Returns the memory that this thread has freed to the OS. The allocator would keep it until its
/// next large use, and loading a list frees more than the list takes.
pub fn release_memory() {
    // SAFETY: the call takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
