//! An upstream's idle connections.
//!
//! pingora's own pool spawns a task and makes a system call for each request.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Connection;
use crate::system::locked;

/// A connection is dropped before the upstream would drop it (gunicorn waits 2 s), since a POST
/// that loses that race cannot be sent again.
const LONGEST_IDLE: Duration = Duration::from_millis(1500);
const MOST_IDLE: usize = 2048;
const SWEEP: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
pub struct Pool(Arc<Mutex<Idle>>);

#[derive(Default)]
struct Idle {
    /// The oldest first, each with the time at which it expires.
    connections: VecDeque<(Connection, Instant)>,
    is_swept: bool,
}

impl Pool {
    /// Returns the most recently used, so that spare ones expire.
    pub fn take(&self, address: Option<SocketAddr>) -> Option<Connection> {
        std::iter::from_fn(|| locked(&self.0).connections.pop_back())
            .map(|(connection, _)| connection)
            .find(|connection| connection.address == address && connection.is_idle())
    }

    pub fn put(&self, connection: Connection) {
        let (expires, mut idle) = (Instant::now() + LONGEST_IDLE, locked(&self.0));
        if idle.connections.len() < MOST_IDLE {
            idle.connections.push_back((connection, expires));
        }
        if !std::mem::replace(&mut idle.is_swept, true) {
            tokio::spawn(self.clone().sweep());
        }
    }

    /// Closes expired connections until the pool is empty.
    async fn sweep(self) {
        loop {
            sleep(SWEEP).await;
            let (due, mut idle) = (Instant::now() + SWEEP, locked(&self.0));
            let count = idle.connections.partition_point(|(_, expires)| *expires <= due);
            let expired: Vec<_> = idle.connections.drain(..count).collect();
            idle.is_swept = !idle.connections.is_empty();
            let is_empty = !idle.is_swept;
            drop((idle, expired));
            if is_empty {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

    use super::*;

    fn pool_of_one() -> (Pool, DuplexStream) {
        let ((near, far), pool) = (duplex(64), Pool::default());
        pool.put(Connection::new(Box::new(near), None));
        (pool, far)
    }

    #[tokio::test]
    async fn only_an_open_and_silent_connection_to_the_same_address_is_reused() {
        let [quiet, moved, mut talking, closed] = [(); 4].map(|()| pool_of_one());
        talking.1.write_all(b"HTTP").await.unwrap();
        drop(closed.1);
        assert!(quiet.0.take(None).is_some());
        assert!(moved.0.take(Some(([192, 0, 2, 1], 80).into())).is_none());
        assert!(talking.0.take(None).is_none() && closed.0.take(None).is_none());
    }

    #[tokio::test(start_paused = true)]
    async fn an_unused_connection_is_closed_in_time() {
        let (start, (_pool, mut far)) = (Instant::now(), pool_of_one());
        assert_eq!(far.read(&mut [0]).await.unwrap(), 0);
        assert!((LONGEST_IDLE - SWEEP..=LONGEST_IDLE).contains(&start.elapsed()));
    }
}
