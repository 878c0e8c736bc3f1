//! Finds the journals that a request reaches without naming them in its URL: in a field of its body, or
//! behind an id that the upstream knows the owner of.

mod found;
mod lookup;
mod matcher;
mod value;

use http::HeaderMap;
use jiff::Timestamp;
use tokio::time::Instant;

pub use self::found::Found;
use self::found::FoundBy;
pub use self::lookup::JournalLookups;
pub(super) use self::matcher::{Match, Matcher};
pub use self::value::journals_in_header;
use super::Gate;
use super::ban_details::BanDetails;
use super::context::RequestContext;
use super::live::State;
use crate::config::{JournalLookup, Site};
use crate::core::place::Journal;
use crate::core::scope::Scope;
use crate::core::verdict::Verdict;
use crate::formats::body::{BodyReader, Sink, Unreadable};

/// For one request.
const MOST_LOOKUPS: usize = 16;

/// One request's search. It reads the URL at once, and the body piece by piece.
pub struct Search<'a> {
    gate: &'a Gate,
    context: &'a RequestContext<'a>,
    site: &'a Site,
    started: Instant,
    matcher: Matcher<'a>,
    /// `None` when there is nothing more to read.
    body: Option<BodyReader>,
    /// What has been read and not yet [resolved](Self::resolve).
    matches: Vec<Match<'a>>,
    asked: Vec<(&'a JournalLookup, String)>,
}

#[derive(Default)]
pub struct Findings {
    pub journals: Vec<(Journal<'static>, FoundBy)>,
    pub doubt: Option<Doubt>,
    /// The target of each look-up that found no journal, and why.
    pub misses: Vec<(String, String)>,
}

/// Why the gate cannot tell which journals a request reaches.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Doubt {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error("it matches `opaque`")]
    Opaque,
    #[error("a field that may name one is too long")]
    TooLong,
    #[error("a look-up failed")]
    SomeLookupFailed,
    #[error("it needs more than {MOST_LOOKUPS} look-ups")]
    TooManyLookups,
    #[error("the look-up of {path} {failure}")]
    LookupFailed { path: String, failure: String },
    #[error("its body was on its way before the ban")]
    BodyUnread,
}

impl<'a> Search<'a> {
    pub fn new(gate: &'a Gate, context: &'a RequestContext<'a>, site: &'a Site) -> Self {
        let (started, mut matches) = (Instant::now(), Vec::new());
        let matcher = Matcher::new(site, &context.host, &context.target, &mut matches);
        Self { gate, context, site, started, matcher, body: None, matches, asked: Vec::new() }
    }

    /// Whether a field of this request's body could name a journal.
    pub fn concerns_body(&self) -> bool {
        self.matcher.wants_any()
    }

    /// For a request that has a body.
    pub fn expect_body(&mut self, headers: &HeaderMap) {
        match self.concerns_body().then(|| BodyReader::new(headers)).transpose() {
            Ok(reader) => self.body = reader,
            Err(why) => self.doubt(why.into()),
        }
    }

    pub fn doubt(&mut self, doubt: Doubt) {
        self.matches.push(Match::Doubt(doubt));
    }

    pub fn is_reading(&self) -> bool {
        self.body.is_some()
    }

    /// Returns whether the piece had a field that some pattern reads.
    pub fn read(&mut self, piece: &[u8], is_last: bool) -> bool {
        let Some(reader) = &mut self.body else { return false };
        let wants = |key: &str| self.matcher.wants(key);
        let mut sink = Sink::new(&wants);
        let read = reader.read(piece, &mut sink);
        let read = read.and_then(|()| if is_last { reader.finish(&mut sink) } else { Ok(()) });
        let has_fields = !sink.fields.is_empty();
        for field in sink.fields {
            self.matcher.take_from_body(&field, &mut self.matches);
        }
        let doubt = read.err().map(Doubt::from);
        if is_last || doubt.is_some() {
            self.body = None;
        }
        self.matches.extend(doubt.map(Match::Doubt));
        has_fields
    }

    /// How many of the last bytes read may be the beginning of a journal's name, or of an id.
    pub fn held(&self) -> usize {
        self.body.as_ref().map_or(0, BodyReader::held)
    }

    pub fn has_matches(&self) -> bool {
        !self.matches.is_empty()
    }

    /// Looks up what has been read since the last call.
    pub async fn resolve(&mut self) -> Findings {
        let (mut findings, mut has_failed) = (Findings::default(), false);
        for found in std::mem::take(&mut self.matches) {
            match found {
                Match::Journal(journal, key) => findings.journals.push((
                    journal,
                    FoundBy::Body { field: key.replace('[', ".").trim_end_matches('.').into() },
                )),
                Match::Doubt(doubt) => _ = findings.doubt.get_or_insert(doubt),
                // The rest would most likely fail too, each after the same wait.
                Match::Id(..) if has_failed => {}
                Match::Id(lookup, id) => {
                    if let Err(doubt) = self.look_up(lookup, id, &mut findings).await {
                        (findings.doubt, has_failed) = (Some(doubt), true);
                    }
                }
            }
        }
        findings
    }

    async fn look_up(
        &mut self,
        lookup: &'a JournalLookup,
        id: String,
        findings: &mut Findings,
    ) -> Result<(), Doubt> {
        let target = lookup.target(&id)?;
        let same = || self.asked.iter().filter(|(_, asked)| *asked == target);
        if same().any(|(asked, _)| std::ptr::eq(*asked, lookup)) {
            return Ok(());
        }
        let mut distinct: Vec<_> = self.asked.iter().map(|(_, asked)| asked).collect();
        distinct.sort_unstable();
        distinct.dedup();
        if distinct.len() == MOST_LOOKUPS && same().next().is_none() {
            return Err(Doubt::TooManyLookups);
        }
        self.asked.push((lookup, target.clone()));
        let (context, site) = (self.context, self.site);
        let entry =
            self.gate.journal_lookups.ask(context, site, lookup, &target, self.started).await?;
        findings.misses.extend(entry.names.is_empty().then(|| (target, entry.why_empty())));
        let journals = entry.journals(&site.rules);
        findings
            .journals
            .extend(journals.map(|journal| (journal, FoundBy::Lookup { id: id.clone() })));
        Ok(())
    }

    /// Resolves what has been read, and returns why the request must stop, if it must. The journals are
    /// noted in the request's context, so that a later ban holds on them too.
    pub async fn judge(&mut self) -> Option<BanDetails> {
        let (findings, Self { gate, context, site, .. }) = (self.resolve().await, self);
        let (state, now) = (gate.live.load(), Timestamp::now());
        let journals: Vec<_> = findings.journals.into_iter().map(|(journal, _)| journal).collect();
        context.note_journals(&journals);
        let place = site.rules.place_of_all(journals);
        match context.judge_at(&state, &place, now) {
            Verdict::Block(ban_match) => Some((&ban_match).into()),
            Verdict::Pass | Verdict::ReadOnly | Verdict::Hide(_) => {
                findings.doubt?.denial(&state, context, site, &|_| true, now)
            }
        }
    }
}

impl Doubt {
    /// Without the upstream's routes and errors, which are the operator's business.
    pub fn for_members(self) -> Self {
        if matches!(self, Self::LookupFailed { .. }) { Self::SomeLookupFailed } else { self }
    }

    /// A doubt stops a visitor who is banned from one of the journals that are `seen`.
    pub fn denial(
        &self,
        state: &State,
        context: &RequestContext,
        site: &Site,
        seen: &dyn Fn(&Scope) -> bool,
        now: Timestamp,
    ) -> Option<BanDetails> {
        let visitor = context.visitor();
        let scope = state
            .snapshot
            .journals_banning_narrowly(&visitor, &site.rules, now)
            .find(|scope| seen(scope))?;
        Some(BanDetails::because(&format!(
            "the visitor is banned from {scope}, and the gate cannot tell which journal the request is for: {self}"
        )))
    }
}
