//! A login whose cookies a look-up has replaced for good.
//!
//! Not every response may carry the new cookies. So they are held, and stand in for the old ones in
//! the visitor's requests, until one does.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use http::HeaderValue;

use super::set_cookies::{SetCookies, cookie_of};
use super::{CacheEntry, Key, LookupRequest, Lookups};
use crate::session::jar::{Cookie, Jar};
use crate::system::locked;

const LONGEST_HELD: Duration = Duration::from_secs(24 * 3600);
/// After the visitor has the new cookies, for the requests that were already on their way.
const GRACE: Duration = Duration::from_secs(10);

pub struct Rotation {
    cookies: Vec<Cookie<'static>>,
    unsent: Mutex<Unsent>,
}

struct Unsent {
    lines: Vec<HeaderValue>,
    ends: Instant,
}

impl Rotation {
    pub fn apply(&self, jar: &mut Jar) {
        self.cookies.iter().for_each(|cookie| jar.store(cookie));
    }

    /// The Set-Cookie lines. They are returned once, so that a late response cannot bring them back
    /// after a sign-out.
    pub fn take(&self) -> Vec<HeaderValue> {
        self.remove(|_| true)
    }

    /// What a later response sets, or deletes, is not to be overwritten.
    pub fn give_way_to(&self, set: &Jar) {
        self.remove(|own| set.has_name_of(own));
    }

    fn remove(&self, goes: impl Fn(&Cookie) -> bool) -> Vec<HeaderValue> {
        let Unsent { lines, ends } = &mut *locked(&self.unsent);
        let goes = |line: &mut HeaderValue| cookie_of(line).is_none_or(|cookie| goes(&cookie));
        let removed = lines.extract_if(.., goes).collect();
        if lines.is_empty() {
            *ends = (Instant::now() + GRACE).min(*ends);
        }
        removed
    }
}

impl Lookups {
    /// What has replaced the login cookies with this [key](LookupRequest::session_key).
    pub fn rotation(&self, lookup: &LookupRequest, session: Key) -> Option<Arc<Rotation>> {
        let rotation = self.rotations.get(&rotation_key(lookup, session))?;
        let has_ended = locked(&rotation.unsent).ends < Instant::now();
        (!has_ended).then_some(rotation)
    }

    /// Puts `next` in the place of `last`, which is held for `session`, if the visitor has not had
    /// `last` and no longer needs it. So the way to the current cookies does not grow.
    pub(super) fn skip(
        &self,
        lookup: &LookupRequest,
        session: Key,
        last: &Rotation,
        next: &Arc<Rotation>,
    ) -> bool {
        let is_replaced = |old: &Cookie| next.cookies.iter().any(|new| new.name() == old.name());
        let is_skipped = last.cookies.iter().all(is_replaced) && !last.take().is_empty();
        if is_skipped {
            self.rotations.insert(rotation_key(lookup, session), next.clone());
        }
        is_skipped
    }

    /// `entry` is what the look-up found, which now holds for the new cookies.
    pub(super) fn hold(&self, lookup: &LookupRequest, set: SetCookies, entry: CacheEntry) {
        let old = set.sent;
        let (cookies, lines) = set.changed.into_iter().unzip();
        let unsent = Mutex::new(Unsent { lines, ends: Instant::now() + LONGEST_HELD });
        let (rotation, mut new) = (Rotation { cookies, unsent }, old.clone());
        rotation.apply(&mut new);
        let (old, new) = (lookup.session_key(old), lookup.session_key(&new));
        self.cache.insert(new, entry);
        self.rotations.remove(&rotation_key(lookup, new));
        self.rotations.insert(rotation_key(lookup, old), Arc::new(rotation));
    }
}

/// Whoever has the key gets the login, so it takes all that could have logged the look-up in. A
/// replaced cookie alone would not do: it may be as easy to guess as `lang=en`.
fn rotation_key(lookup: &LookupRequest, session: Key) -> Key {
    lookup
        .headers
        .credentials()
        .fold(session, |key, credentials| lookup.key([&key[..], credentials]))
}
