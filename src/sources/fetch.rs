//! One request for a list or key set that is given by URL.

use std::io::Read;
use std::sync::LazyLock;

use http::header::{
    CONTENT_LENGTH, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, TRANSFER_ENCODING,
};
use serde::{Deserialize, Serialize};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::config::{Download, Limits};
use crate::formats::problem::{Problem, Problems};
use crate::session::kinds::jwks::{BadKeySet, KeySet};
use crate::system::files;

/// Cache validators, for a conditional request.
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

/// Returns a complete, usable list, or `None` if it has not changed, and any problems with it.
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
        if download.holds_keys {
            let checked = KeySet::default().fill(body);
            return checked
                .map(|()| fetched)
                .map_err(|why| problems.error(None, why, BadKeySet::HINT));
        }
        download.feed.read(body, &mut problems, &mut |_, _| ()).ok_or(())?;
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
        // These errors' messages would reveal the URL.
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
    let (mut body, largest) = (Vec::new(), limits.feed_size);
    let read = response.body_mut().as_reader().take(largest + 1).read_to_end(&mut body);
    read.map_err(|error| format!("it was cut short ({error})"))?;
    if body.len() as u64 > largest {
        return Err(format!("it is larger than {largest} bytes (`feed_size`)"));
    }
    if body.trim_ascii().is_empty() {
        return Err("the answer is empty".into());
    }
    if !download.holds_keys
        && let Ok((last, _)) = files::read(&download.path, largest)
        && let Some(why) = suspect_shrinkage(&body, &last, is_framed)
    {
        return Err(why.into());
    }
    Ok(Some(Fetched { body, validators }))
}

/// Returns why a list that has shrunk is more likely an accident, in transit or at its source.
fn suspect_shrinkage(body: &[u8], last: &[u8], is_framed: bool) -> Option<&'static str> {
    if body.len() >= last.len() {
        return None;
    }
    if last.ends_with(b"\n") && !body.ends_with(b"\n") && (!is_framed || last.starts_with(body)) {
        return Some("it ends in the middle of a line");
    }
    let [lines, last_lines] =
        [body, last].map(|text| text.trim_ascii().split(|&byte| byte == b'\n'));
    let is_comment =
        |line: &[u8]| line.trim_ascii().first().is_none_or(|first| b"#;".contains(first));
    let is_sentence = |line: &[u8]| {
        let mut words = line.split(u8::is_ascii_whitespace).skip(1).take(3);
        line.first().is_some_and(u8::is_ascii_hexdigit)
            && (0..3).all(|_| {
                words.next().is_some_and(|word| word.first().is_some_and(u8::is_ascii_alphabetic))
            })
    };
    // A list that is empty for now keeps its own heading.
    let is_message = lines.clone().all(|line| is_comment(line) || is_sentence(line));
    (is_message && lines.take(1).ne(last_lines.take(1)))
        .then_some("the answer is a message and not a list")
}
