//! A gate with no sockets, for unit tests of a request's steps.

use std::sync::Arc;

use jiff::Timestamp;
use pingora::http::{RequestHeader, ResponseHeader};

use super::Gate;
use super::client::{Client, Peer};
use super::context::RequestContext;
use super::health::Health;
use super::live::{Live, State};
use crate::config::{Config, ListenerKind, Origin};
use crate::core::ban::{Ban, Subject};
use crate::core::ban_list::{BanList, Source};
use crate::session::mark::MarkKeys;

pub const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

/// The cookie `user` holds the name.
pub const PLAIN_SESSION: &str = "session = { kind = 'plain', cookie = 'user' }";

pub struct TestGate {
    pub gate: Arc<Gate>,
    pub config: Arc<Config>,
}

impl TestGate {
    /// One site, `diary`, with these further keys, behind a trusted proxy at 192.0.2.1.
    pub fn new(keys: &str) -> Self {
        let text = format!(
            "listen = '127.0.0.1:0'\naccess_log = 'off'\nclient.trusted_proxies = '192.0.2.1'
             [sites.diary]\nhosts = ['diary.example', '*']\nupstream = 'http://127.0.0.1:3000'
             journals.match = '/~{{journal}}'\n{keys}"
        );
        let (config, problems) = Origin::Flags(text).read(None).usable();
        let config = Arc::new(config.unwrap_or_else(|| panic!("{problems:?}")));
        let state = State { mark_keys: MarkKeys::new([[7; 32]]), ..State::new(config.clone()) };
        Self { gate: Gate::new(Live::new(state, Health::default())), config }
    }

    /// Makes a ban on `user` the scope's only ban, for an hour from [`NOW`].
    pub fn ban(&self, scope: &str, user: &str) {
        let (subject, mut list) =
            (Subject::User(user.parse().unwrap()), BanList::new(Source::Store));
        let until = Some(NOW + jiff::SignedDuration::from_hours(1));
        list.add(Ban { until, ..Ban::of(subject, 0) });
        self.gate.live.update(|state| state.snapshot.set(&scope.parse().unwrap(), list));
    }

    /// For a request from 203.0.113.7, with its visitor identified.
    pub async fn context(&self, request: &RequestHeader) -> RequestContext<'_> {
        let peer = Peer { address: [203, 0, 113, 7].into(), listener: ListenerKind::Http };
        let (headers, target) = (&request.headers, request.raw_path());
        let client = Client::of(peer, headers, &self.config);
        let mut context =
            RequestContext::new(&self.config, client, &request.method, target, headers);
        context.identity = self.gate.identify(&context, headers, NOW).await;
        context
    }
}

/// From a first line such as `GET /`, and a header on each further line.
pub fn request(text: &str) -> RequestHeader {
    let (method, target) = text.lines().next().unwrap().split_once(' ').unwrap();
    let mut request = RequestHeader::build(method, target.as_bytes(), None).unwrap();
    fields(text).for_each(|(name, value)| _ = request.append_header(name, value).unwrap());
    request
}

/// The same, from a first line such as `200`.
pub fn response(text: &str) -> ResponseHeader {
    let mut response = ResponseHeader::build(text.lines().next().unwrap(), None).unwrap();
    fields(text).for_each(|(name, value)| _ = response.append_header(name, value).unwrap());
    response
}

fn fields(text: &str) -> impl Iterator<Item = (String, &str)> {
    let fields = text.lines().skip(1).map(|line| line.split_once(':').unwrap());
    fields.map(|(name, value)| (name.trim().to_owned(), value.trim()))
}

/// As `name: value`, in order of name.
pub fn lines(headers: &http::HeaderMap) -> Vec<String> {
    let line =
        |(name, value): (_, &http::HeaderValue)| format!("{name}: {}", value.to_str().unwrap());
    let mut lines: Vec<_> = headers.iter().map(line).collect();
    lines.sort();
    lines
}
