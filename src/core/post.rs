//! A journal's recent posts.

use jiff::Timestamp;

use super::address::AddressRange;
use super::ban::Subject;
use super::name::Name;
use super::scope::Scope;

/// For each journal.
pub const MOST_POSTS: usize = 200;

/// A post as an owner may see it, which is without its address.
#[derive(Clone, Debug)]
pub struct Post {
    pub id: i64,
    pub at: Timestamp,
    pub scope: Scope,
    /// Without the query, which often holds tokens.
    pub path: String,
    /// The title or id by which the journal was found, if any.
    pub item: Option<String>,
    /// A user, or a visitor's label.
    pub poster: Subject,
}

/// A post that has been seen and is not yet stored.
#[derive(Clone)]
pub struct NewPost {
    pub at: Timestamp,
    pub until: Timestamp,
    pub path: String,
    pub item: Option<String>,
    /// Always verified.
    pub user: Option<Name>,
    /// From [`AddressRange::of_visitor`].
    pub address: AddressRange,
}

impl NewPost {
    /// Tells posters apart as an owner can. Whether two accounts share an address must not show.
    pub fn poster(&self) -> Result<&Name, AddressRange> {
        self.user.as_ref().ok_or(self.address)
    }
}
