//! The baseline: pingora with one thread and no modules, checking nothing.
//!
//! Usage: `bare_pingora LISTEN_ADDRESS UPSTREAM_ADDRESS [TLS_ADDRESS CERT_FILE KEY_FILE]`

use std::net::SocketAddr;

use async_trait::async_trait;
use pingora::listeners::tls::TlsSettings;
use pingora::modules::http::HttpModules;
use pingora::prelude::{HttpPeer, ProxyHttp, Server, Session, http_proxy_service};
use pingora::server::configuration::ServerConf;

const USAGE: &str =
    "usage: bare_pingora LISTEN_ADDRESS UPSTREAM_ADDRESS [TLS_ADDRESS CERT_FILE KEY_FILE]";

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Bare(SocketAddr);

#[async_trait]
impl ProxyHttp for Bare {
    type CTX = ();

    fn new_ctx(&self) {}

    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    async fn upstream_peer(&self, _: &mut Session, (): &mut ()) -> pingora::Result<Box<HttpPeer>> {
        Ok(Box::new(HttpPeer::new(self.0, false, String::new())))
    }
}

fn main() -> anyhow::Result<()> {
    let [_, listen, upstream, tls @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!(USAGE);
    };
    let conf = ServerConf { threads: 1, work_stealing: false, ..ServerConf::default() };
    let mut server = Server::new_with_opt_and_conf(None, conf);
    server.bootstrap();
    let mut service = http_proxy_service(&server.configuration, Bare(upstream.parse()?));
    service.add_tcp(listen);
    match tls {
        [] => {}
        [listen, cert, key] => {
            let mut settings = TlsSettings::intermediate(cert, key)?;
            settings.enable_h2();
            service.add_tls_with_settings(listen, None, settings);
        }
        _ => anyhow::bail!(USAGE),
    }
    server.add_service(service);
    server.run_forever()
}
