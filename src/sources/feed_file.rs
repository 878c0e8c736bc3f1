//! Builds a feed's bans from the bytes of its file.

use super::list_file::digest;
use crate::config::{Config, ListFile};
use crate::core::address_set::AddressSetBuilder;
use crate::core::ban_list::BanList;
use crate::formats::problem::Problems;
use crate::formats::{feed, gzip, text};

impl ListFile {
    /// Passes `bytes` to `good` if they are a feed.
    pub(super) fn build_feed(
        &self,
        bytes: Vec<u8>,
        config: &Config,
        problems: &mut Problems,
        good: impl FnOnce(&[u8]),
    ) -> Option<BanList> {
        let mut addresses = AddressSetBuilder::default();
        {
            let unpacked = gzip::unpack(&bytes, config.limits.feed_size as u64);
            let unpacked = unpacked.map_err(|why| problems.error(None, &why, why.hint())).ok()?;
            let text = text::decode(&unpacked, problems)?;
            feed::read(&text, &feed::Options::default(), problems, &mut |range, line| {
                addresses.add(range, line)
            })?;
        }
        good(&bytes);
        let mut list = BanList::new(self.source.clone());
        list.digest = digest(&bytes);
        // Free the text before the set is built, so that the two are never in memory together.
        drop(bytes);
        list.addresses = addresses.build();
        Some(list)
    }
}
