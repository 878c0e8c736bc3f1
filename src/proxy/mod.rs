//! The one proxy path: pingora's `ProxyHttp`, with the verdict in front.
//!
//! A block is an `Err` from `request_filter`, so it leaves through `fail_to_proxy` exactly as an
//! outage does. One function writes the page for both, and they cannot drift apart.

mod access_log;
mod answer;
pub mod exchange;
mod forwarding;

use std::os::fd::RawFd;
use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use bytes::Bytes;
use http::header::HOST;
use http::{HeaderValue, StatusCode};
use jiff::Timestamp;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::modules::http::HttpModules;
use pingora::protocols::Digest;
use pingora::proxy::{FailToProxy, ProxyHttp, ProxyWarnLogContext, Session};
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorSource, ErrorType, Result};

use self::forwarding::Forwarding;
use crate::config::{Config, Page, Site};
use crate::core::place::host_name;
use crate::gate::finding::Grounds;
use crate::gate::live::Live;
use crate::gate::request::{Client, Visit, is_posting};

const BLOCKED: ErrorType = ErrorType::Custom("blocked");

pub struct Gate {
    pub live: Arc<Live>,
}

/// One request's way through the hooks.
pub struct Passage {
    /// The configuration as it was when the request came. The bans are always read afresh.
    config: Arc<Config>,
    started: Instant,
    client: Option<Client>,
    arrival: Option<Arrival>,
    /// Why it is blocked, or in a dry run would be.
    grounds: Option<Box<Grounds>>,
    attempts: usize,
}

/// A request for one of the sites.
struct Arrival {
    site: Arc<Site>,
    visit: Arc<Visit>,
    forwarding: Forwarding,
}

impl Passage {
    fn arrival(&self) -> Result<&Arrival> {
        self.arrival.as_ref().ok_or_else(|| Error::new_in(ErrorType::InternalError))
    }

    fn block<T>(&mut self, grounds: Grounds) -> Result<T> {
        self.grounds = Some(Box::new(grounds));
        Error::err(BLOCKED)
    }
}

#[async_trait]
impl ProxyHttp for Gate {
    type CTX = Passage;

    fn new_ctx(&self) -> Passage {
        Passage {
            config: self.live.config(),
            started: Instant::now(),
            client: None,
            arrival: None,
            grounds: None,
            attempts: 0,
        }
    }

    /// The default adds a compression module, which costs every request even when it is off.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    async fn request_filter(&self, session: &mut Session, passage: &mut Passage) -> Result<bool> {
        let peer = exchange::head_was_read();
        let stall_timeout = Some(passage.config.limits.stall_timeout);
        session.set_read_timeout(stall_timeout);
        session.set_write_timeout(stall_timeout);

        let request = session.req_header();
        let client = *passage.client.insert(Client::of(peer, &request.headers, &passage.config));
        let authority = authority(request);
        let host = authority.to_str().ok().and_then(host_name);
        let Some((site, host)) =
            host.and_then(|host| Some((passage.config.site_for(&host)?.clone(), host)))
        else {
            return passage.block(Grounds::no_site());
        };

        let now = Timestamp::now();
        let login = site.sessions.as_ref().map(|sessions| sessions.read(&request.headers, now));
        let forwarding = Forwarding::new(
            client,
            authority.clone(),
            &request.headers,
            login.as_ref().filter(|_| !site.dry_run),
        );
        let target = String::from_utf8_lossy(request.raw_path()).into_owned();
        let visit = Arc::new(Visit {
            address: client.address,
            host: host.into_owned(),
            posting: is_posting(&request.method, &target, &request.headers),
            target,
            users: login.map(|login| login.users).unwrap_or_default(),
            marks: Vec::new(),
        });

        passage.grounds =
            visit.judge(&self.live.load(), &site, now).cause().map(|cause| Box::new(cause.into()));
        let blocked = passage.grounds.is_some() && !site.dry_run;
        passage.arrival = Some(Arrival { site, visit, forwarding });
        if blocked { Error::err(BLOCKED) } else { Ok(false) }
    }

    async fn upstream_peer(&self, _: &mut Session, passage: &mut Passage) -> Result<Box<HttpPeer>> {
        passage.attempts += 1;
        passage
            .arrival()?
            .site
            .upstream
            .peer(passage.config.limits.connect_timeout)
            .await
            .map(Box::new)
    }

    fn fail_to_connect(
        &self,
        _: &mut Session,
        peer: &HttpPeer,
        passage: &mut Passage,
        mut error: Box<Error>,
    ) -> Box<Error> {
        error.set_retry(
            passage
                .arrival()
                .is_ok_and(|arrival| arrival.site.upstream.has_another(peer, passage.attempts)),
        );
        error
    }

    async fn connected_to_upstream(
        &self,
        _: &mut Session,
        _reused: bool,
        _: &HttpPeer,
        socket: RawFd,
        _: Option<&Digest>,
        _: &mut Passage,
    ) -> Result<()> {
        exchange::await_answer_on(socket);
        Ok(())
    }

    async fn upstream_request_filter(
        &self,
        _: &mut Session,
        request: &mut RequestHeader,
        passage: &mut Passage,
    ) -> Result<()> {
        passage.arrival()?.forwarding.apply(request, &passage.config)
    }

    async fn request_body_filter(
        &self,
        _: &mut Session,
        _: &mut Option<Bytes>,
        _: bool,
        _: &mut Passage,
    ) -> Result<()> {
        exchange::body_advanced();
        Ok(())
    }

    async fn upstream_response_filter(
        &self,
        session: &mut Session,
        response: &mut ResponseHeader,
        _: &mut Passage,
    ) -> Result<()> {
        if response.status == StatusCode::SWITCHING_PROTOCOLS {
            // A WebSocket may be silent for any time.
            session.set_read_timeout(None);
        } else if response.status.is_informational() {
            return Ok(());
        }
        exchange::answered();
        Ok(())
    }

    async fn response_filter(
        &self,
        session: &mut Session,
        response: &mut ResponseHeader,
        _: &mut Passage,
    ) -> Result<()> {
        if !response.status.is_informational() {
            forwarding::fit_to_client(response, session.req_header().version);
        }
        Ok(())
    }

    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        _: &mut Passage,
        reused: bool,
    ) -> Box<Error> {
        if exchange::upstream_was_given_up() {
            return Error::explain(ErrorType::ReadTimedout, "no answer within `upstream_timeout`")
                .into_up();
        }
        // As pingora's own rule: a request goes again only if that can do no harm.
        if session.req_header().method.is_idempotent() && !session.as_ref().retry_buffer_truncated()
        {
            error.retry.decide_reuse(reused);
        } else {
            error.set_retry(false);
        }
        error
    }

    async fn fail_to_proxy(
        &self,
        session: &mut Session,
        error: &Error,
        passage: &mut Passage,
    ) -> FailToProxy {
        let page = match (error.esource(), error.etype()) {
            (
                ErrorSource::Downstream,
                ErrorType::WriteError | ErrorType::ReadError | ErrorType::ConnectionClosed,
            ) => None,
            (ErrorSource::Downstream, ErrorType::ReadTimedout) => {
                Some(answer::refusal(StatusCode::REQUEST_TIMEOUT))
            }
            (ErrorSource::Downstream, _) => Some(answer::refusal(StatusCode::BAD_REQUEST)),
            _ => Some(Page::clone(&passage.config.error_page)),
        };
        if let (ErrorSource::Upstream, Ok(Arrival { site, .. })) =
            (error.esource(), passage.arrival())
        {
            site.upstream.report(&site.rules.name, error.root_cause());
        }
        if let Some(page) = &page {
            // A client that has gone needs no page.
            let _ = answer::write(session, page).await;
        }
        FailToProxy {
            error_code: page.map_or(0, |page| page.status.as_u16()),
            can_reuse_downstream: false,
        }
    }

    async fn logging(&self, session: &mut Session, error: Option<&Error>, passage: &mut Passage) {
        access_log::write(session, passage);
        if error.is_some() {
            Box::pin(answer::linger(session)).await;
        }
    }

    fn suppress_error_log(&self, _: &Session, _: &Passage, _: &Error) -> bool {
        !log::log_enabled!(log::Level::Debug)
    }

    fn suppress_proxy_warn_log(
        &self,
        _: &Session,
        _: &Passage,
        _: &Error,
        _: ProxyWarnLogContext,
    ) -> bool {
        !log::log_enabled!(log::Level::Debug)
    }
}

/// The host as the client wrote it. pingora has refused a request that gives two different ones.
fn authority(request: &RequestHeader) -> HeaderValue {
    let in_target = || {
        let target = str::from_utf8(request.raw_path()).ok()?;
        let (_, rest) =
            target.split_once("://").filter(|(scheme, _)| !scheme.contains(['/', '?']))?;
        rest.split(['/', '?']).next()
    };
    let in_uri = || {
        HeaderValue::from_str(request.uri.authority().map(|a| a.as_str()).or_else(in_target)?).ok()
    };
    request.headers.get(HOST).cloned().or_else(in_uri).unwrap_or(HeaderValue::from_static(""))
}
