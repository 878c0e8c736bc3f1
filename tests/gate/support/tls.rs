//! Certificates, and clients that speak TLS and HTTP/2.

#![allow(deprecated, reason = "rustls's plain builders take the only provider that is built in")]

use std::io::BufReader;
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use bytes::Bytes;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, StreamOwned};
use tokio::runtime::Runtime;

use super::{Connection, PATIENCE, Response};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub type Secure = Connection<StreamOwned<ClientConnection, TcpStream>>;

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// A certificate and its key, in PEM.
    pub fn issue(&self, name: &str) -> (String, String) {
        let (params, key) =
            (CertificateParams::new([name.to_owned()]).unwrap(), KeyPair::generate().unwrap());
        (params.signed_by(&key, &self.0).unwrap().pem(), key.serialize_pem())
    }

    pub fn server(&self, name: &str) -> Arc<ServerConfig> {
        let (certificate, key) = self.issue(name);
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
        ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key).unwrap().into()
    }

    fn client(&self, protocol: &str) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let mut config =
            ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = vec![protocol.into()];
        config.into()
    }

    /// The handshake happens at the first write.
    pub fn secure(&self, plain: Connection, name: &str, protocol: &str) -> Secure {
        let session =
            ClientConnection::new(self.client(protocol), name.to_owned().try_into().unwrap());
        Connection(BufReader::new(StreamOwned::new(session.unwrap(), plain.0.into_inner())))
    }

    pub fn http2(&self, address: SocketAddr) -> Http2 {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let sender = runtime.block_on(async {
            let socket = tokio::net::TcpStream::connect(address).await.unwrap();
            socket.set_nodelay(true).unwrap();
            let connector = tokio_rustls::TlsConnector::from(self.client("h2"));
            let socket =
                connector.connect("diary.example".try_into().unwrap(), socket).await.unwrap();
            let (sender, connection) = h2::client::handshake(socket).await.unwrap();
            tokio::spawn(connection);
            sender
        });
        Http2 { runtime, sender }
    }
}

pub fn self_signed_server(name: &str) -> Arc<ServerConfig> {
    let own = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    let chain = vec![own.cert.der().clone()];
    let key = own.signing_key.serialize_der().try_into().unwrap();
    ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key).unwrap().into()
}

pub struct Http2 {
    runtime: Runtime,
    pub(super) sender: h2::client::SendRequest<Bytes>,
}

impl Http2 {
    /// The response's header, and the stream of its body.
    pub fn open(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
    ) -> Result<(Response, h2::RecvStream), h2::Error> {
        let request =
            http::Request::builder().method(method).uri(format!("https://diary.example{path}"));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        self.wait(async {
            let mut sender = self.sender.clone().ready().await?;
            let (response, mut body) =
                sender.send_request(request.body(()).unwrap(), method != "POST")?;
            if method == "POST" {
                // The response may have come already.
                let _ = body.send_data("text=hi".into(), true);
            }
            let (head, body) = response.await?.into_parts();
            let headers = head
                .headers
                .iter()
                .map(|(name, value)| (name.to_string(), value.to_str().unwrap().into()));
            Ok((
                Response {
                    status: head.status.as_u16(),
                    headers: headers.collect(),
                    body: String::new(),
                },
                body,
            ))
        })
    }

    pub fn finish(&self, mut stream: h2::RecvStream) -> Result<String, h2::Error> {
        self.wait(async {
            let mut body = String::new();
            while let Some(bytes) = stream.data().await.transpose()? {
                stream.flow_control().release_capacity(bytes.len())?;
                body.push_str(&String::from_utf8_lossy(&bytes));
            }
            Ok(body)
        })
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> Response {
        let (head, stream) = self.open(method, path, headers).unwrap();
        Response { body: self.finish(stream).unwrap(), ..head }
    }

    pub(super) fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, work).await.unwrap() })
    }
}
