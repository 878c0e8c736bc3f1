//! What the client's side and the upstream's side of a request share: sockets and timers.

mod socket;
mod stream;
mod timer;

use std::pin::pin;
use std::task::{Context, Poll, Waker};

pub use self::socket::{Io, Socket};
pub use self::timer::Timer;

/// Polls a new future once. pingora's reads of bodies and responses keep their state in the
/// session, so the next call goes on where this one stopped.
pub fn poll_once<F: Future>(future: F, cx: &mut Context) -> Poll<F::Output> {
    pin!(future).poll(cx)
}

/// Completes one of pingora's HTTP/1 writes, which only adds to a [`Socket`]'s queue.
pub fn queue<T>(write: impl Future<Output = pingora::Result<T>>) -> pingora::Result<T> {
    match poll_once(write, &mut Context::from_waker(Waker::noop())) {
        Poll::Ready(written) => written,
        Poll::Pending => pingora::Error::e_explain(pingora::InternalError, "a write had to wait"),
    }
}
