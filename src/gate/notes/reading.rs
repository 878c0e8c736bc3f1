//! Reads a request in passing: whether it is a post, and which journals and ids it names.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};

use crate::config::{PostRoute, RecentPosts, Site};
use crate::core::place::{Condition, Field, Journal, Target, normal_key, query_pairs, trim_value};
use crate::formats::body::{BodyReader, LONGEST_VALUE, Sink};
use crate::gate::context::RequestContext;
use crate::gate::journals::{Match, Matcher};

/// The journals that are kept from one request's fields, and as many ids.
pub const MOST_FOUND: usize = 32;
/// Bytes of a path or an item.
const LONGEST: usize = 200;

pub struct Reading<'a> {
    /// Those whose path the request has, each with the conditions that are still unmet.
    routes: Vec<(&'a PostRoute, Vec<&'a Condition>)>,
    matcher: Matcher<'a>,
    body: Option<BodyReader>,
    /// Each with the value that named it.
    pub journals: Vec<(Journal<'static>, String)>,
    /// Each with the place of its look-up in the site's list.
    pub ids: Vec<(usize, String)>,
    /// The upstream has been given all of the request.
    pub is_sent: bool,
    /// Some of it could not be read.
    pub has_doubt: bool,
    pub status: Option<u16>,
}

impl<'a> Reading<'a> {
    /// Reads the URL. `None` unless it has a path of `posts`.
    pub fn new(
        context: &RequestContext,
        site: &'a Site,
        settings: &'a RecentPosts,
        headers: &HeaderMap,
        has_body: bool,
    ) -> Option<Self> {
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
        Some(reading)
    }

    /// Without a status, the client has gone and the upstream may have published it.
    pub fn is_post(&self) -> bool {
        self.routes.iter().any(|(route, unmet)| {
            unmet.is_empty() && self.status.is_none_or(|status| route.is_published_by(status))
        })
    }

    pub fn read(&mut self, site: &Site, piece: &[u8], is_last: bool) {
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
    pub fn item(&self, target: &str) -> Option<&str> {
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

pub fn shortened(text: &str) -> String {
    text[..text.floor_char_boundary(LONGEST)].into()
}
