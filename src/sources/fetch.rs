//! One request for a list that is given by URL.

use std::io::Read;
use std::sync::LazyLock;

use http::header::{
    CONTENT_LENGTH, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, TRANSFER_ENCODING,
};
use serde::{Deserialize, Serialize};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::config::{Download, Limits};
use crate::formats::problem::{Problem, Problems};
use crate::formats::{feed, text};
use crate::system::files;

/// What lets the server say that nothing has changed.
#[derive(Default, Serialize, Deserialize)]
pub struct Validators {
    etag: Option<String>,
    modified: Option<String>,
}

pub struct Fetched {
    pub body: Vec<u8>,
    pub validators: Validators,
}

static TLS: LazyLock<TlsConfig> = LazyLock::new(|| {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<_> = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
    let provider = crate::system::tls_provider();
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(RootCerts::from(roots))
        .build()
});

/// A whole, usable list, or `None` if it has not changed; and what is wrong with it.
pub fn fetch(
    download: &Download,
    known: &Validators,
    limits: &Limits,
) -> (Result<Option<Fetched>, ()>, Vec<Problem>) {
    let mut problems = Problems::new(download.source.name());
    let fetched = request(download, known, limits).map_err(|why| {
        problems.warn(None, format!("cannot fetch it: {why}"), "it will be tried again");
    });
    let fetched = fetched.and_then(|fetched| {
        let Some(Fetched { body, .. }) = &fetched else { return Ok(None) };
        let text = text::decode(body, &mut problems).ok_or(())?;
        feed::read(&text, &mut problems, &mut |_, _| ()).ok_or(())?;
        Ok(fetched)
    });
    (fetched, problems.into_vec())
}

fn request(
    download: &Download,
    known: &Validators,
    limits: &Limits,
) -> Result<Option<Fetched>, String> {
    let is_secure = download.url.scheme_str() == Some("https");
    let config = ureq::Agent::config_builder()
        .timeout_global(Some(limits.feed_timeout))
        .https_only(is_secure)
        .max_redirects(5)
        .user_agent(concat!("quietgate/", env!("CARGO_PKG_VERSION")))
        .tls_config(TLS.clone());
    let mut request = config.build().new_agent().get(&download.url);
    for (name, value) in [(IF_NONE_MATCH, &known.etag), (IF_MODIFIED_SINCE, &known.modified)] {
        request = value.iter().fold(request, |request, value| request.header(&name, value));
    }
    let mut response = request.call().map_err(|error| match error {
        // These repeat the URL.
        ureq::Error::BadUri(_) | ureq::Error::RequireHttpsOnly(_) => {
            "it redirects to a URL that cannot be used".into()
        }
        error => error.to_string(),
    })?;
    match response.status().as_u16() {
        200 => {}
        304 if known.etag.is_some() || known.modified.is_some() => return Ok(None),
        status => return Err(format!("the answer was {status}")),
    }
    let header = |name| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
    let validators = Validators { etag: header(ETAG), modified: header(LAST_MODIFIED) };
    let is_framed = header(CONTENT_LENGTH).or(header(TRANSFER_ENCODING)).is_some();
    let (mut body, largest) = (Vec::new(), limits.feed_size as u64);
    let read = response.body_mut().as_reader().take(largest + 1).read_to_end(&mut body);
    read.map_err(|error| format!("it was cut short ({error})"))?;
    if body.len() as u64 > largest {
        return Err(format!("it is larger than {largest} bytes (`feed_size`)"));
    }
    if body.trim_ascii().is_empty() {
        return Err("the answer is empty".into());
    }
    if !body.ends_with(b"\n") && looks_cut(&body, is_framed, download) {
        return Err("it ends in the middle of a line".into());
    }
    Ok(Some(Fetched { body, validators }))
}

/// A list that has shrunk and lost its last line break was most likely cut, on the way or at its source.
fn looks_cut(body: &[u8], is_framed: bool, download: &Download) -> bool {
    let Ok((last, _)) = files::read(&download.path, u64::MAX - 1) else { return false };
    let is_shorter = body.len() < last.len();
    is_shorter && last.ends_with(b"\n") && (!is_framed || last.starts_with(body))
}
