//! The one proxy path: pingora's `ProxyHttp`, with the verdict in front.
//!
//! A block is an `Err` from a filter, so it leaves through `fail_to_proxy` exactly as an outage
//! does. One function writes the page for both, and they cannot drift apart.

mod access_log;
mod answer;
mod console;
pub mod exchange;
mod passage;
mod redirect;
mod refusal;
mod screening;

use std::os::fd::RawFd;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, EXPECT, HOST, SET_COOKIE};
use http::{HeaderValue, StatusCode, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::modules::http::HttpModules;
use pingora::protocols::Digest;
use pingora::proxy::{FailToProxy, ProxyHttp, ProxyWarnLogContext, Session};
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorSource, ErrorType, Result};

use self::answer::Answer;
use self::passage::Passage;
use self::refusal::{Kind, Refusal};
use crate::admin::Admin;
use crate::config::Door;
use crate::gate::arrival::{Arrival, Head};
use crate::gate::finding::Grounds;
use crate::gate::request::Client;
use crate::gate::{Gate, forwarding};
use crate::upstream::tunnel::Tunnel;

struct Hooks {
    gate: Arc<Gate>,
    admin: Arc<Admin>,
    https_port: Option<u16>,
}

#[async_trait]
impl ProxyHttp for Hooks {
    type CTX = Passage;

    fn new_ctx(&self) -> Passage {
        Passage::new(self.gate.live.config())
    }

    /// The default adds a compression module, which costs every request even when it is off.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    async fn request_filter(&self, session: &mut Session, passage: &mut Passage) -> Result<bool> {
        let peer = exchange::head_was_read();
        let stall_timeout = Some(passage.config.limits.stall_timeout);
        session.set_read_timeout(stall_timeout);
        session.set_write_timeout(stall_timeout);
        // A client may close its half and still read. One that has left is found by the first write.
        session.set_abort_on_close(false);
        let is_ancient = session.req_header().version < Version::HTTP_11;
        session.set_ignore_info_resp(is_ancient);
        if is_ancient {
            session.req_header_mut().remove_header(&EXPECT);
        }

        let request = session.req_header();
        let (client, authority) =
            (Client::of(peer, &request.headers, &passage.config), authority(request));
        if peer.door == Door::Admin {
            return Box::pin(self.admin.serve(session, client)).await.map(|()| true);
        }
        passage.client = Some(client);
        if let Some(port) = self.https_port.filter(|_| passage.config.tls.redirect && !client.https)
            && let Some(head) = redirect::to_https(request, &authority, &passage.config, port)
        {
            return Box::pin(session.write_response_header(Box::new(head), true))
                .await
                .map(|()| true);
        }
        let head = Head {
            client,
            method: &request.method,
            authority,
            target: String::from_utf8_lossy(request.raw_path()).into_owned(),
            headers: &request.headers,
        };
        let Some(reception) = self.gate.receive(&passage.config, head) else {
            self.gate.traffic.unknown_hosts.add(1);
            return passage
                .refuse(Refusal { grounds: Grounds::no_site(), kind: Kind::Request })
                .map(|()| false);
        };
        let arrival = reception.arrival().await;
        passage.arrival = Some(arrival.clone());
        if let Some(why) = arrival.unreadable {
            arrival.site.report_unreadable(why);
        }
        passage.judge(&self.gate, &arrival)?;
        if let Some(console) =
            arrival.site.console.as_ref().filter(|console| console::concerns(console, &arrival))
            && Box::pin(console::serve(&self.admin, console, session, &arrival)).await?
        {
            return Ok(true);
        }
        exchange::admit(arrival);
        exchange::note_if_whole(session);
        Ok(false)
    }

    async fn upstream_peer(
        &self,
        session: &mut Session,
        passage: &mut Passage,
    ) -> Result<Box<HttpPeer>> {
        passage.attempts += 1;
        let mut peer = Box::new(
            passage.arrival()?.site.upstream.peer(passage.config.limits.connect_timeout).await?,
        );
        passage.tunnel = session.is_upgrade_req().then(|| Tunnel::to(&mut peer));
        Ok(peer)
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
        passage: &mut Passage,
    ) -> Result<()> {
        exchange::await_answer_on(passage.tunnel.as_ref().map_or(socket, |tunnel| tunnel.socket()));
        Ok(())
    }

    async fn upstream_request_filter(
        &self,
        _: &mut Session,
        request: &mut RequestHeader,
        passage: &mut Passage,
    ) -> Result<()> {
        let arrival = passage.arrival()?;
        arrival.forwarding.apply(request, &passage.config, &arrival.site)
    }

    async fn request_body_filter(
        &self,
        session: &mut Session,
        _: &mut Option<Bytes>,
        _: bool,
        _: &mut Passage,
    ) -> Result<()> {
        exchange::note_if_whole(session);
        exchange::body_advanced();
        Ok(())
    }

    async fn response_filter(
        &self,
        session: &mut Session,
        response: &mut ResponseHeader,
        passage: &mut Passage,
    ) -> Result<()> {
        // pingora would take a 100 Continue for an early answer, and then close unannounced.
        session.set_close_on_response_before_downstream_finish(response.status != 100);
        if response.status == StatusCode::SWITCHING_PROTOCOLS {
            // A WebSocket may be silent for any time.
            session.set_read_timeout(None);
        } else if response.status.is_informational() {
            // Nothing judges a cookie in an early hint.
            response.remove_header(&SET_COOKIE);
            exchange::body_advanced();
            return Ok(());
        } else {
            forwarding::fit_to_client(response, session.req_header().version);
            // An event stream's next write may be an hour away.
            let kind = response.headers.get(CONTENT_TYPE);
            session.set_abort_on_close(
                kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream")),
            );
        }
        exchange::answered();
        passage.answered_after = Some(passage.started.elapsed());
        let arrival = passage.arrival()?;
        console::disarm(arrival, response)?;
        if arrival.asked.is_none() && !response.headers.contains_key(SET_COOKIE) {
            return Ok(());
        }
        let screened = screening::screen(
            &self.gate,
            &passage.config,
            arrival,
            &session.req_header().headers,
            response,
        );
        Box::pin(screened).await?.map_or(Ok(()), |refusal| passage.refuse(refusal))
    }

    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        passage: &mut Passage,
        reused: bool,
    ) -> Box<Error> {
        if exchange::upstream_was_given_up() {
            if let Some(Err(blocked)) =
                passage.arrival.clone().map(|arrival| passage.judge(&self.gate, &arrival))
            {
                return blocked;
            }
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
        let arrival = passage.arrival.as_deref();
        let answer = match (error.esource(), error.etype()) {
            (
                ErrorSource::Downstream,
                ErrorType::WriteError | ErrorType::ReadError | ErrorType::ConnectionClosed,
            ) => None,
            (ErrorSource::Downstream, ErrorType::ReadTimedout) => {
                Some(Answer::to_faulty(StatusCode::REQUEST_TIMEOUT))
            }
            (ErrorSource::Downstream, _) => Some(Answer::to_faulty(StatusCode::BAD_REQUEST)),
            _ => {
                let (state, request) = (self.gate.live.load(), &session.req_header().headers);
                Some(refusal::answer(&state, arrival, passage.refusal.as_deref(), request))
            }
        };
        if let (ErrorSource::Upstream, Some(Arrival { site, .. })) = (error.esource(), arrival) {
            site.tally.upstream_failures.add(1);
            site.upstream.report(&site.rules.name, error.root_cause());
        }
        let error_code = answer.as_ref().map_or(0, |answer| answer.page.status.as_u16());
        if let Some(answer) = answer {
            // A client that has gone needs no page.
            let _ = answer.write(session).await;
        }
        FailToProxy { error_code, can_reuse_downstream: false }
    }

    async fn logging(&self, session: &mut Session, _: Option<&Error>, passage: &mut Passage) {
        exchange::finished();
        passage.count(&self.gate);
        access_log::write(session, passage);
        if !session.is_body_done() {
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
