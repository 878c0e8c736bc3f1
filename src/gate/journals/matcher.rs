//! Holds a request's URL and fields against a site's patterns, one field at a time.

use super::{Doubt, MOST_LOOKUPS};
use crate::config::{Ids, JournalLookup, Site};
use crate::core::name;
use crate::core::name_rules::Alike;
use crate::core::place::{
    Condition, Field, Journal, Key, Pattern, Target, normal_key, number_readings, query_pairs,
    trim_value,
};
use crate::formats::body::LONGEST_VALUE;

pub enum Match<'s> {
    /// With the key of its field.
    Journal(Journal<'static>, String),
    Id(&'s JournalLookup, String),
    Doubt(Doubt),
}

/// The patterns whose path the request has.
pub struct Matcher<'s> {
    site: &'s Site,
    journals: Vec<(&'s Key, &'s Pattern)>,
    rules: Vec<Rule<'s>>,
}

/// A look-up's pattern, or an opaque route.
struct Rule<'s> {
    /// Where its ids stand, unless that is in the path.
    slot: Option<(&'s Key, &'s Pattern, &'s JournalLookup)>,
    unmet: Vec<&'s Condition>,
    /// What it has matched, which counts once no condition is unmet.
    waiting: Vec<Match<'s>>,
}

impl<'s> Matcher<'s> {
    /// Adds what the URL matches to `out`, but for the journals that it names outright.
    pub fn new(site: &'s Site, host: &str, target: &str, out: &mut Vec<Match<'s>>) -> Self {
        let (target, alike) = (Target::new(target), site.rules.names.alike);
        let in_bodies = site.rules.journals.patterns.iter().filter(|_| site.search.bodies);
        let journals = in_bodies.filter_map(|pattern| Some((pattern.key_at(&target)?, pattern)));
        let mut rules = Vec::new();
        for route in site.search.opaque.iter().filter(|route| route.path.lead_to(&target)) {
            let (unmet, waiting) =
                (route.conditions.iter().collect(), vec![Match::Doubt(Doubt::Opaque)]);
            rules.push(Rule { slot: None, unmet, waiting });
        }
        for lookup in &site.search.lookups {
            for (pattern, conditions) in &lookup.patterns {
                let slot = pattern.key_at(&target).map(|key| (key, pattern, lookup));
                let mut rule =
                    Rule { slot, unmet: conditions.iter().collect(), waiting: Vec::new() };
                if slot.is_none() {
                    pattern.find(host, &target, alike, &mut |id| rule.add_ids(lookup, &id.name));
                }
                rules.push(rule);
            }
        }
        let mut matcher = Self { site, journals: journals.collect(), rules };
        matcher.release(out);
        for (key, value) in query_pairs(target.query) {
            let key = normal_key(&key);
            if matcher.wants(&key) {
                matcher.take(&Field { key: key.into(), value: value.into(), is_cut: false }, out);
            }
        }
        matcher
    }

    pub fn wants_any(&self) -> bool {
        !self.journals.is_empty() || !self.rules.is_empty()
    }

    /// `key` comes from [`normal_key`].
    pub fn wants(&self, key: &str) -> bool {
        let is_of = |rule: &Rule| {
            rule.slot.is_some_and(|(own, ..)| own.has_value(key))
                || rule.unmet.iter().any(|condition| condition.key.holds(key))
        };
        self.journals.iter().any(|(own, _)| own.holds(key)) || self.rules.iter().any(is_of)
    }

    pub fn take_from_body(&mut self, field: &Field, out: &mut Vec<Match<'s>>) {
        let (site, alike) = (&self.site.rules, self.site.rules.names.alike);
        for (_, pattern) in self.journals.iter().filter(|(key, _)| key.holds(&field.key)) {
            pattern.find_in_value(&field.value, alike, &mut |journal| {
                out.extend(
                    site.admit(journal).map(|found| Match::Journal(found, field.key.clone())),
                );
            });
            // A long text is no name, but a name may follow any amount of padding.
            let mut letters = field.value.chars().filter(|&c| c.is_alphanumeric() && c != '0');
            if may_go_on(field, pattern, alike) && letters.nth(name::LONGEST).is_none() {
                out.push(Match::Doubt(Doubt::TooLong));
            }
        }
        self.take(field, out);
    }

    fn take(&mut self, field: &Field, out: &mut Vec<Match<'s>>) {
        let alike = self.site.rules.names.alike;
        for rule in &mut self.rules {
            rule.unmet.retain(|condition| !condition.is_met_by(field, alike));
            let Some((_, pattern, lookup)) =
                rule.slot.filter(|(key, ..)| key.has_value(&field.key))
            else {
                continue;
            };
            if may_go_on(field, pattern, alike) {
                rule.add(Match::Doubt(Doubt::TooLong));
            } else if let Some(text) = pattern.read(&field.value, alike) {
                rule.add_ids(lookup, text);
            }
        }
        self.release(out);
    }

    /// Also drops the rules that can match nothing more.
    fn release(&mut self, out: &mut Vec<Match<'s>>) {
        self.rules.retain_mut(|rule| {
            if rule.unmet.is_empty() {
                out.append(&mut rule.waiting);
            }
            rule.slot.is_some() || !rule.waiting.is_empty()
        });
    }
}

/// Whether the part of a value that was cut off could hold what the pattern reads.
fn may_go_on(field: &Field, pattern: &Pattern, alike: Alike) -> bool {
    field.is_cut && pattern.template().may_fit(trim_value(&field.value), alike)
}

impl<'s> Rule<'s> {
    fn add_ids(&mut self, lookup: &'s JournalLookup, text: &str) {
        if text.len() > LONGEST_VALUE {
            return self.add(Match::Doubt(Doubt::TooLong));
        }
        for id in text.split(|c| lookup.separators.contains(c)).filter(|id| !id.is_empty()) {
            let is_number = id.bytes().all(|byte| byte.is_ascii_digit()) && !id.starts_with('0');
            let is_asked =
                |text: &&str| !text.is_empty() && (lookup.ids != Ids::Numbers || is_number);
            let as_written = [trim_value(id), id].into_iter().filter(is_asked).map(String::from);
            let numbers = number_readings(id).into_iter().filter(|number| match lookup.ids {
                Ids::Any => true,
                Ids::Numbers => number != "0",
                Ids::Text => false,
            });
            // Numbers first: a route that wants one may fail on the text.
            numbers.chain(as_written).for_each(|id| self.add(Match::Id(lookup, id)));
        }
    }

    fn add(&mut self, found: Match<'s>) {
        let is_repeat =
            |other: &Match| matches!((other, &found), (Match::Id(_, a), Match::Id(_, b)) if a == b);
        match self.waiting.len() {
            _ if self.waiting.iter().any(is_repeat) => {}
            ..MOST_LOOKUPS => self.waiting.push(found),
            MOST_LOOKUPS => self.waiting.push(Match::Doubt(Doubt::TooManyLookups)),
            _ => {}
        }
    }
}
