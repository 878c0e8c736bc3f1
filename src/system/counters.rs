//! Counts that requests add to without a lock.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

#[derive(Debug, Default)]
pub struct Count(AtomicU64);

impl Count {
    /// Returns the previous count.
    pub fn add(&self, more: u64) -> u64 {
        self.0.fetch_add(more, Relaxed)
    }

    pub fn subtract(&self, fewer: u64) {
        self.0.fetch_sub(fewer, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// What has happened on one site.
#[derive(Debug, Default)]
pub struct SiteCounters {
    pub passed: Count,
    pub blocked: Count,
    /// Of those, the ones that an autoblock stopped.
    pub autoblocked: Count,
    /// Of those that passed, the ones that only a dry run let through.
    pub would_block: Count,
    pub streams_cut: Count,
    pub upstream_failures: Count,
    pub unreadable_sessions: Count,
    /// Logins and requests with cookies, once many have come and no user has been found.
    pub unidentified_requests: Count,
    /// From the request header to the response header.
    pub latency: Histogram,
}

#[derive(Debug, Default)]
pub struct Histogram {
    buckets: [Count; Histogram::MICROSECONDS.len() + 1],
    microseconds: Count,
}

impl Histogram {
    const MICROSECONDS: [u64; 11] = [
        500, 1_000, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000,
        10_000_000,
    ];

    pub fn add(&self, time: Duration) {
        let time = time.as_micros() as u64;
        self.buckets[Self::MICROSECONDS.partition_point(|&bound| bound < time)].add(1);
        self.microseconds.add(time);
    }

    pub fn seconds(&self) -> f64 {
        self.microseconds.get() as f64 / 1e6
    }

    /// Each bucket's bound in seconds, and its own count.
    pub fn buckets(&self) -> Vec<(f64, u64)> {
        let bounds = Self::MICROSECONDS.iter().map(|&bound| bound as f64 / 1e6).chain([f64::MAX]);
        bounds.zip(self.buckets.iter().map(Count::get)).collect()
    }
}
