//! Builds a feed's bans from the bytes of its file.

use super::copies::Copies;
use super::list_file::digest;
use crate::config::ListFile;
use crate::core::address_set::AddressSetBuilder;
use crate::core::ban_list::BanList;
use crate::formats::problem::Problems;
use crate::system::files;

impl ListFile {
    /// Passes `bytes` to `good` if they are a feed.
    pub(super) fn build_feed(
        &self,
        bytes: Vec<u8>,
        problems: &mut Problems,
        good: impl FnOnce(&[u8]),
    ) -> Option<BanList> {
        let mut addresses = AddressSetBuilder::default();
        self.feed.read(&bytes, problems, &mut |range, line| addresses.add(range, line))?;
        good(&bytes);
        let mut list = BanList::new(self.source.clone());
        list.digest = digest(&bytes);
        // Free the text before the set is built, so that the two are never in memory together.
        drop(bytes);
        list.addresses = addresses.build();
        Some(list)
    }

    /// The last good copy, read with the settings that it had then, so that a mistyped `column`
    /// lifts no ban.
    pub(super) fn last_good_feed(&self, copies: &Copies) -> Option<BanList> {
        let feed = copies.feed_settings(self).filter(|feed| *feed != self.feed)?;
        let bytes = match self.is_download {
            true => files::read(&self.path, self.size_limit()).ok()?.0,
            false => copies.get(self)?,
        };
        Self { feed, ..self.clone() }.build_feed(bytes, &mut Problems::new(""), |_| ())
    }
}
