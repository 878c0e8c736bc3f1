//! Watches a request that may be a post: reads its body in passing, and notes it once it is answered.

use std::sync::Mutex;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};
use jiff::Timestamp;

use super::lookups::PendingPost;
use super::{Note, Notes};
use crate::config::{PostRoute, Site};
use crate::core::address::AddressRange;
use crate::core::autoblock::{after, may_autoblock};
use crate::core::place::{Condition, Field, Journal, Target, normal_key, query_pairs, trim_value};
use crate::core::post::NewPost;
use crate::core::scope::Scope;
use crate::formats::body::{BodyReader, LONGEST_VALUE, Sink};
use crate::gate::Gate;
use crate::gate::context::RequestContext;
use crate::gate::journals::{Match, Matcher};
use crate::gate::method::may_write;
use crate::system::locked;
use crate::system::log::Throttle;

/// The journals that one request is noted in, and the ids that are looked up for it.
const MOST_FOUND: usize = 32;
/// Bytes of a path or an item.
const LONGEST: usize = 200;

/// Dropping it notes a post whose client has gone, since the upstream publishes that all the same.
pub struct PostWatch<'a> {
    gate: &'a Gate,
    context: &'a RequestContext<'a>,
    site: &'a Site,

    /// `None` once the post has been noted, or is known to be none.
    reading: Mutex<Option<Reading<'a>>>,
}

struct Reading<'a> {
    /// Those whose path the request has, each with the conditions that are still unmet.
    routes: Vec<(&'a PostRoute, Vec<&'a Condition>)>,
    matcher: Matcher<'a>,
    body: Option<BodyReader>,
    /// Each with the value that named it.
    journals: Vec<(Journal<'static>, String)>,
    /// Each with the place of its look-up in the site's list.
    ids: Vec<(usize, String)>,
    /// The upstream has been given all of the request.
    is_sent: bool,
    /// Some of it could not be read.
    has_doubt: bool,
    status: Option<u16>,
}

impl<'a> PostWatch<'a> {
    /// `None` unless the request posts to a path of `posts`.
    pub fn new(
        gate: &'a Gate,
        context: &'a RequestContext<'a>,
        site: &'a Site,
        headers: &HeaderMap,
        has_body: bool,
    ) -> Option<Box<Self>> {
        let settings = site
            .recent_posts
            .as_ref()
            .filter(|_| may_write(&context.method, &context.target, headers))?;
        let target = Target::new(&context.target);
        let routes = settings.routes.iter().filter(|one| one.route.has_path(&target));
        let routes: Vec<_> =
            routes.map(|one| (one, one.route.conditions.iter().collect())).collect();
        if routes.is_empty() {
            return None;
        }
        let mut matches = Vec::new();
        let matcher = Matcher::new(site, &context.host, &context.target, &mut matches);
        let (body, journals, ids, is_sent, has_doubt, status) = Default::default();
        let mut reading =
            Reading { routes, matcher, body, journals, ids, is_sent, has_doubt, status };
        reading.keep(site, matches, "");
        for (key, value) in query_pairs(target.query) {
            let key = normal_key(&key).into();
            reading.take(site, &Field { key, value: value.into(), is_cut: false });
        }
        match has_body.then(|| BodyReader::new(headers)).transpose() {
            Ok(body) => reading.body = body,
            Err(_) => {
                reading.give_up();
                reading.body = BodyReader::new(&plainest(headers)).ok();
            }
        }
        if context.visitor().verified_names().next().is_none() {
            warn_of_untrusted_proxy(context, site, headers);
        }
        Some(Box::new(Self { gate, context, site, reading: Mutex::new(Some(reading)) }))
    }

    /// For each piece of the body that goes to the upstream.
    pub fn read(&self, piece: &[u8], is_last: bool) {
        self.advance(|reading| {
            reading.read(self.site, piece, is_last);
            reading.is_sent = is_last;
        });
    }

    /// For the upstream's response, once the journals of its header have been noted.
    pub fn respond(&self, status: u16) {
        self.advance(|reading| reading.status = Some(status));
    }

    /// For a request that the upstream has failed, or has spoken for itself. Returns its item.
    pub fn cancel(&self) -> Option<String> {
        let reading = locked(&self.reading).take_if(|reading| reading.status.is_none())?;
        reading.item(&self.context.target).map(Into::into)
    }

    fn advance(&self, step: impl FnOnce(&mut Reading<'a>)) {
        let mut reading = locked(&self.reading);
        reading.as_mut().map(step);
        if let Some(whole) = reading.take_if(|reading| reading.is_sent && reading.status.is_some())
        {
            self.note(whole);
        }
    }

    fn note(&self, reading: Reading) {
        let likeliest = reading.item(&self.context.target).map(String::from);
        let Reading { routes, journals, ids, has_doubt, status, .. } = reading;
        let is_post = |(route, unmet): &(&PostRoute, Vec<_>)| {
            unmet.is_empty() && status.is_none_or(|status| route.is_published_by(status))
        };
        if !routes.iter().any(is_post) {
            return;
        }
        let (Self { context, site, .. }, notes) = (self, &self.gate.live.notes);
        let post = new_post(context, site);
        let (place, mut noted) = (context.whole_place(site), Vec::new());
        let in_fields = journals.iter().map(|(journal, value)| (journal, Some(&**value)));
        for (journal, item) in in_fields.chain(place.journals.iter().map(|journal| (journal, None)))
        {
            notes.add_post(site, journal, &post, item.or(likeliest.as_deref()), &mut noted);
        }
        if !ids.is_empty() {
            notes.add_pending(PendingPost::new(context, post, ids, noted, has_doubt));
        } else if has_doubt && noted.is_empty() {
            notes.lost.add(1);
        }
    }
}

impl Drop for PostWatch<'_> {
    fn drop(&mut self) {
        let reading = locked(&self.reading).take();
        if let Some(reading) = reading.filter(|reading| reading.is_sent || reading.status.is_some())
        {
            self.note(reading);
        }
    }
}

impl<'a> Reading<'a> {
    fn read(&mut self, site: &Site, piece: &[u8], is_last: bool) {
        let Some(body) = &mut self.body else { return };
        let unmet = || self.routes.iter().flat_map(|(_, unmet)| unmet);
        let wants = |key: &str| self.matcher.wants(key) || unmet().any(|one| one.key.holds(key));
        let mut sink = Sink::new(&wants);
        let read = body.read(piece, &mut sink);
        let read = read.and_then(|()| if is_last { body.finish(&mut sink) } else { Ok(()) });
        for field in sink.fields {
            self.take(site, &field);
        }
        if read.is_err() {
            self.give_up();
        }
    }

    /// What the post was most likely about, for a journal that the response names. An id that is only the
    /// end of the path says nothing new.
    fn item(&self, target: &str) -> Option<&str> {
        let path = target.split('?').next().unwrap_or_default();
        let values =
            self.journals.iter().map(|(_, value)| value).chain(self.ids.iter().map(|(_, id)| id));
        values.map(String::as_str).find(|value| !path.ends_with(value))
    }

    /// A body that the application can read and the gate cannot may meet any condition.
    fn give_up(&mut self) {
        (self.body, self.has_doubt) = (None, true);
        self.routes.iter_mut().for_each(|(_, unmet)| unmet.clear());
    }

    fn take(&mut self, site: &Site, field: &Field) {
        for (_, unmet) in &mut self.routes {
            unmet.retain(|condition| !condition.is_met_by(field, site.rules.names.alike));
        }
        let mut matches = Vec::new();
        self.matcher.take_from_body(field, &mut matches);
        if field.is_cut || field.value.len() > LONGEST_VALUE {
            // An application may ignore what follows a name or a number.
            let beginning = Field {
                value: shortened(trim_value(&field.value)),
                is_cut: false,
                key: field.key.clone(),
            };
            self.matcher.take_from_body(&beginning, &mut matches);
        }
        self.keep(site, matches, &field.value);
    }

    fn keep(&mut self, site: &Site, matches: Vec<Match>, value: &str) {
        for found in matches {
            match found {
                Match::Journal(journal, _) => add(&mut self.journals, (journal, shortened(value))),
                Match::Id(lookup, id) => {
                    let at = site.search.lookups.iter().position(|own| std::ptr::eq(own, lookup));
                    at.into_iter().for_each(|at| add(&mut self.ids, (at, id.clone())));
                }
                Match::Doubt(_) => self.has_doubt = true,
            }
        }
    }
}

/// When the list is full it keeps the first and the last, since an application takes one of those two
/// values of a repeated key.
fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if list.contains(&item) {
        return;
    }
    if list.len() == MOST_FOUND {
        list.remove(MOST_FOUND / 2);
    }
    list.push(item);
}

/// The body's type without what makes it unreadable, which some applications ignore too.
fn plainest(headers: &HeaderMap) -> HeaderMap {
    let plain = headers.get(CONTENT_TYPE).and_then(|value| {
        let mut parts = value.as_bytes().split(|&byte| byte == b';' || byte == b',');
        let essence = parts.next()?.trim_ascii().split(|&byte| byte == b' ').next()?;
        let boundary =
            parts.find(|part| part.trim_ascii().to_ascii_lowercase().starts_with(b"boundary"));
        HeaderValue::from_bytes(
            &[essence].into_iter().chain(boundary).collect::<Vec<_>>().join(&b';'),
        )
        .ok()
    });
    plain.map(|value| (CONTENT_TYPE, value)).into_iter().collect()
}

fn warn_of_untrusted_proxy(context: &RequestContext, site: &Site, headers: &HeaderMap) {
    static WARNINGS: Throttle = Throttle::new();
    let (client, trusted) = (context.client, &context.config.client.trusted_proxies);
    let is_forwarded = ["x-forwarded-for", "x-real-ip", "forwarded"]
        .iter()
        .any(|name| headers.contains_key(*name));
    if is_forwarded
        && !client.proxied
        && !may_autoblock(client.address, trusted)
        && WARNINGS.allows()
    {
        log::warn!(
            "site {}: posts seem to come through a proxy that is not in `[client] trusted_proxies`, so all \
                visitors share one label, and an owner's ban on it would stop them all",
            site.rules.name
        );
    }
}

fn new_post(context: &RequestContext, site: &Site) -> NewPost {
    let at = Timestamp::now();
    NewPost {
        at,
        until: after(at, site.recent_posts.as_ref().map(|posts| posts.kept).unwrap_or_default()),
        path: shortened(context.target.split('?').next().unwrap_or_default()),
        item: None,
        user: context.visitor().verified_names().find_map(|name| name.parse().ok()),
        address: AddressRange::of_visitor(context.client.address),
    }
}

impl Notes {
    /// For a request that the upstream says has published something in these journals.
    pub fn add_published(
        &self,
        context: &RequestContext,
        site: &Site,
        journals: &[Journal],
        item: Option<&str>,
    ) {
        let (post, mut noted) = (new_post(context, site), Vec::new());
        journals.iter().for_each(|journal| self.add_post(site, journal, &post, item, &mut noted));
    }

    /// Adds the post to a journal, unless that is among those `noted`.
    pub(super) fn add_post(
        &self,
        site: &Site,
        journal: &Journal,
        post: &NewPost,
        item: Option<&str>,
        noted: &mut Vec<Scope>,
    ) {
        let underscored = journal.has_hyphen_alias.then(|| journal.name.replace('-', "_"));
        let names = [Some(&*journal.name), underscored.as_deref()].into_iter().flatten();
        let item = item.filter(|item| !post.path.ends_with(item) && **item != *journal.name);
        for scope in
            names.filter(|name| site.rules.spells(name)).flat_map(|name| site.rules.scope_of(name))
        {
            if !noted.contains(&scope) && noted.len() < 3 * MOST_FOUND {
                noted.push(scope.clone());
                self.add(Note::Post(scope, NewPost { item: item.map(shortened), ..post.clone() }));
            }
        }
    }
}

fn shortened(text: &str) -> String {
    text[..text.floor_char_boundary(LONGEST)].into()
}
