//! Where the relay gets a request's body.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use bytes::Bytes;

use crate::downstream::Downstream;
use crate::gate::notes::PostWatch;
use crate::proxy::Failure;
use crate::proxy::inspection::Inspection;

pub struct Body<'r, 'i> {
    /// Without one, the body comes straight from the client.
    pub inspection: Option<&'r mut Inspection<'i>>,
    /// Cleared when the client has sent all of it.
    pub has_unread_form: &'r AtomicBool,
    /// Is shown every piece, if the request may be a post.
    pub post: Option<&'r PostWatch<'i>>,
}

impl Body<'_, '_> {
    pub fn has_more(&self, downstream: &mut dyn Downstream) -> bool {
        downstream.has_more_body() || self.inspection.as_ref().is_some_and(|held| held.is_busy())
    }

    /// The next piece, which may be empty.
    pub fn poll_piece(
        &mut self,
        downstream: &mut dyn Downstream,
        cx: &mut Context,
    ) -> Poll<Result<Bytes, Failure>> {
        let piece = match self.inspection.as_mut().filter(|held| held.is_busy()) {
            Some(inspection) => ready!(inspection.poll_body(downstream, cx))?,
            None => ready!(downstream.poll_body(cx))?.unwrap_or_default(),
        };
        self.post.inspect(|post| post.read(&piece, !self.has_more(downstream)));
        if !downstream.has_more_body() {
            self.has_unread_form.store(false, Relaxed);
        }
        Poll::Ready(Ok(piece))
    }
}
