//! What the configuration as a whole means for blocklists and the journals' folders.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Config, Database, Site};

impl Config {
    /// Tells each journals' folder which of its files and folders have some other use.
    pub(super) fn with_configured_names(mut self) -> Self {
        let mut paths: Vec<PathBuf> = self.origin.path().into_iter().collect();
        paths.push(self.process.state_dir.clone());
        paths.extend(self.lists.iter().map(|list| list.path.clone()));
        paths.extend(self.inputs.iter().map(|(path, _)| path.clone()));
        paths.extend(self.folders().map(|folder| folder.path.clone()));
        if let Database::Sqlite(path) = &self.process.database {
            paths.extend(["", "-wal", "-shm"].map(|end| format!("{}{end}", path.display()).into()));
        }
        let sites = self.sites.iter_mut().filter_map(Arc::get_mut);
        for folder in sites.filter_map(|site| site.folder.as_mut()) {
            let inside = paths.iter().filter_map(|path| path.strip_prefix(&folder.path).ok());
            folder.configured =
                inside.filter_map(|path| Some(path.iter().next()?.into())).collect();
        }
        self
    }

    /// Whether a blocklist gives the same bans and warnings under both. The names in a link depend
    /// on hosts and patterns, and the warnings on staff, proxies and the rules for names.
    pub fn reads_blocklists_as(&self, other: &Self) -> bool {
        let of_site = |site: &Arc<Site>| {
            let sessions = (site.sessions.is_some(), site.id_field());
            format!("{:?}", (&site.hosts, &site.rules, sessions))
        };
        let proxies = |config: &Self| -> Vec<_> {
            config.client.trusted_proxies.iter().map(|(range, _)| range).collect()
        };
        self.sites.iter().map(of_site).eq(other.sites.iter().map(of_site))
            && self.staff.admins == other.staff.admins
            && self.staff.moderators == other.staff.moderators
            && proxies(self) == proxies(other)
    }
}
