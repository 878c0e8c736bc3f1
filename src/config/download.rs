//! A list that is given by URL.

use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::Uri;
use ring::digest::{SHA256, digest};

use crate::core::ban_list::Source;
use crate::core::scope::Scope;

/// The list is downloaded into the state folder and read from there like any file, so the last good
/// copy is always on disk.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Download {
    /// May hold an API key, so it is never shown.
    pub url: Uri,
    pub scope: Scope,
    pub source: Source,
    pub path: PathBuf,
    /// It is a `jwks`, and no list of addresses.
    pub holds_keys: bool,
}

impl Download {
    pub(super) fn new(url: &str, scope: &Scope, state_dir: &Path) -> Option<Self> {
        let id = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, url.as_bytes()));
        let url: Uri = url.parse().ok()?;
        let scheme = url.scheme_str().filter(|scheme| matches!(*scheme, "http" | "https"))?;
        let host = url.authority()?.as_str().rsplit('@').next()?;
        // Show a short digest in place of the query, to tell two feeds apart.
        let query = url.query().map(|_| format!("?…{}", &id[..4])).unwrap_or_default();
        let source = Source::Feed(format!("{scheme}://{host}{}{query}", url.path()).into());
        Some(Self {
            url,
            scope: scope.clone(),
            source,
            path: state_dir.join("feeds-v1").join(id),
            holds_keys: false,
        })
    }
}
