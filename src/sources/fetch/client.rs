//! Sends one GET request, directly or through a proxy.

use std::sync::LazyLock;
use std::time::Duration;

use http::header::{ACCEPT_ENCODING, HOST, PROXY_AUTHORIZATION};
use http::{HeaderName, Response, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{Connector, DefaultConnector};
use ureq::{Agent, Body, ProxyProtocol};

use super::absolute_form::AbsoluteForm;
use super::proxy::Proxy;
use super::url;

static TLS: LazyLock<TlsConfig> = LazyLock::new(|| {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<_> = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
    let provider = crate::system::tls_provider();
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(RootCerts::from(roots))
        .build()
});

/// Returns the response, whatever its status. `timeout` covers the reading of its body too.
pub fn get(
    url: &Uri,
    proxy: Option<&Proxy>,
    mut headers: Vec<(HeaderName, String)>,
    timeout: Duration,
) -> Result<Response<Body>, ureq::Error> {
    let config = Agent::config_builder()
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .user_agent(concat!("quietgate/", env!("CARGO_PKG_VERSION")))
        .tls_config(TLS.clone());
    let request = match proxy {
        Some(proxy) if !url::is_secure(url) => {
            let host = url::host_and_port(url);
            headers.push((HOST, host.into()));
            headers.extend(url::basic_auth(&proxy.url).map(|auth| (PROXY_AUTHORIZATION, auth)));
            let connector = DefaultConnector::new().chain(AbsoluteForm(format!("http://{host}")));
            let agent = Agent::with_parts(config.build(), connector, DefaultResolver::default());
            let scheme = proxy.url.scheme_str().unwrap_or_default();
            agent.get(format!("{scheme}://{}:{}{}", proxy.host(), proxy.port(), url::target(url)))
        }
        _ => {
            let agent = config.proxy(proxy.map(tunnel).transpose()?).build().new_agent();
            agent.get(url::anonymous(url))
        }
    };
    let request = request.header(ACCEPT_ENCODING, "gzip");
    headers.into_iter().fold(request, |request, (name, value)| request.header(name, value)).call()
}

fn tunnel(proxy: &Proxy) -> Result<ureq::Proxy, ureq::Error> {
    let protocol =
        if url::is_secure(&proxy.url) { ProxyProtocol::Https } else { ProxyProtocol::Http };
    let tunnel = ureq::Proxy::builder(protocol).host(proxy.host()).port(proxy.port());
    let Some([user, password]) = url::credentials(&proxy.url) else { return tunnel.build() };
    let text = |bytes| str::from_utf8(bytes).map_err(|_| ureq::Error::InvalidProxyUrl);
    tunnel.username(text(&user)?).password(text(&password)?).build()
}
