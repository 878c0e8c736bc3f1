//! A timer that a connection keeps from one request to the next.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};

/// Nearly every deadline is dropped unreached. So a later one leaves the runtime's timer as it is,
/// and moves it only when it fires.
pub struct Timer(Pin<Box<Sleep>>);

impl Timer {
    pub fn new() -> Self {
        Self(Box::pin(sleep(Duration::MAX)))
    }

    pub fn poll_until(&mut self, deadline: Instant, cx: &mut Context) -> Poll<()> {
        if deadline < self.0.deadline() {
            self.0.as_mut().reset(deadline);
        }
        loop {
            ready!(self.0.as_mut().poll(cx));
            if self.0.deadline() >= deadline {
                return Poll::Ready(());
            }
            self.0.as_mut().reset(deadline);
        }
    }

    pub async fn until(&mut self, deadline: Instant) {
        poll_fn(|cx| self.poll_until(deadline, cx)).await
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::timeout;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_fires_at_the_last_deadline_given_whether_earlier_or_later() {
        let (mut timer, second) = (Timer::new(), Duration::from_secs(1));
        for (dropped, kept) in [(5, 9), (9, 5)] {
            let start = Instant::now();
            assert!(timeout(second, timer.until(start + dropped * second)).await.is_err());
            timer.until(start + kept * second).await;
            assert_eq!(start.elapsed(), kept * second);
        }
    }
}
