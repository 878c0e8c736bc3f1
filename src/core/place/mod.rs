//! Where a request is going: its site, and every journal that it could mean to the upstream.

mod hosts;
mod key;
mod number;
mod pattern;
mod route;
mod target;
mod template;
mod text;

use std::borrow::Cow;
use std::time::Duration;

use smallvec::SmallVec;

pub use self::hosts::{Hosts, host_name};
pub use self::key::{Key, normal_key};
pub use self::number::number_readings;
pub use self::pattern::Pattern;
pub use self::route::{Condition, Field, Route, WholeRoute};
pub use self::target::{Target, query_pairs, split_link};
pub use self::template::Template;
pub use self::text::{as_bytes, as_text, form_decode, trim_value};
use super::name::{self, NameError};
use super::name_rules::{Alphabet, Names};
use super::scope::{JournalName, Scope, SiteName};

/// What the rules need to know of a site.
#[derive(Debug)]
pub struct Site {
    pub name: SiteName,
    pub journals: Journals,
    pub names: Names,
    /// The characters allowed in a journal's name, if configured.
    pub alphabet: Option<Alphabet>,
    /// The site's users are the people that staff, moderators and journals name.
    pub accounts: bool,
    pub moderators: Vec<String>,
    /// For how long after its last use an address stands for a banned name.
    pub autoblock: Option<Duration>,
    /// A visitor who may not post can still log in.
    pub has_login_paths: bool,
}

#[derive(Debug, Default)]
pub struct Journals {
    pub patterns: Vec<Pattern>,
    /// The upstream names journals too, in a look-up or a header.
    pub named_by_upstream: bool,
    /// Folded names that are never journals.
    pub except: Vec<String>,
    pub hide_banned: bool,
}

#[derive(Debug)]
pub struct Place<'a> {
    pub site: &'a Site,
    pub journals: SmallVec<[Journal<'a>; 2]>,
}

/// A journal as a request spells it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Journal<'a> {
    pub name: Cow<'a, str>,
    /// Where `name` is an alias, the longer name in which it stands, such as `alice.json`.
    pub literal: Option<Cow<'a, str>>,
    /// The name came from the host, and so has lost its case.
    in_host: bool,
    /// Host names have no `_`, so sites write `-` in its place.
    has_hyphen_alias: bool,
}

impl<'a> Journal<'a> {
    pub fn named(name: Cow<'a, str>) -> Self {
        Self { name, literal: None, in_host: false, has_hyphen_alias: false }
    }

    /// Its name, and that with `_` for `-` if the host may mean it.
    pub fn names(&self) -> impl Iterator<Item = Cow<'_, str>> {
        let underscored = self.has_hyphen_alias.then(|| self.name.replace('-', "_").into());
        [Cow::Borrowed(&*self.name)].into_iter().chain(underscored)
    }

    /// Whether this is a host that could stand for the journal `other`.
    pub fn is_host_of(&self, other: &str, names: Names) -> bool {
        let hyphenated = || {
            self.has_hyphen_alias
                && names.are_alike(&self.name.replace('_', "-"), &other.replace('_', "-"))
        };
        self.in_host && (names.are_alike(&self.name, other) || hyphenated())
    }
}

impl Site {
    /// A site with no journals and no accounts.
    pub fn named(name: SiteName) -> Self {
        let (journals, names, moderators) = Default::default();
        Self {
            name,
            journals,
            names,
            alphabet: None,
            accounts: false,
            moderators,
            autoblock: None,
            has_login_paths: false,
        }
    }

    /// Whether an autoblock in `scope` can stop anyone here. Above a journal it needs a way to log in.
    pub fn autoblocks_in(&self, scope: &Scope) -> bool {
        self.autoblock.is_some() && (scope.journal().is_some() || self.has_login_paths)
    }

    /// The scope of a journal, however its name is spelled.
    pub fn scope_of(&self, journal: &str) -> Result<Scope, NameError> {
        Ok(Scope::Journal(self.name.clone(), self.names.journal(journal).parse()?))
    }

    /// Every scope that may hold the bans of `scope`: itself, and how its journal was spelled before the site
    /// had its rules for names.
    pub fn spellings(&self, scope: &Scope) -> Vec<Scope> {
        let Some(journal) = scope.journal() else { return vec![scope.clone()] };
        let mut spellings = self.names.spellings(journal);
        spellings.extend(self.names.spellings(&name::fold(journal)));
        spellings.sort_unstable();
        spellings.dedup();
        let same = spellings.iter().filter_map(|name| name.parse::<JournalName>().ok());
        let same = same.filter(|name| self.names.is_journal(name, journal));
        same.map(|name| Scope::Journal(self.name.clone(), name)).collect()
    }

    /// Whether `user` moderates this site. On a site with separate accounts, a moderator's name
    /// grants nothing.
    pub fn has_moderator(&self, user: &str) -> bool {
        self.accounts && self.moderators.iter().any(|moderator| self.names.grants(moderator, user))
    }

    /// Whether a journal of this name can exist.
    pub fn has_journal(&self, journal: &str) -> bool {
        (self.journals.named_by_upstream || !self.journals.patterns.is_empty())
            && !self.is_reserved(journal)
    }

    /// Whether the site's alphabet, if it has one, allows this name.
    pub fn spells(&self, journal: &str) -> bool {
        self.alphabet.is_none() || self.is_in_alphabet(journal)
    }

    /// Whether the site's alphabet itself lists a space.
    pub fn has_spaces_in_names(&self) -> bool {
        self.alphabet.as_ref().is_some_and(|alphabet| alphabet.spells(" ", Default::default()))
    }

    /// The user whose page this is, if it is a title such as `User:Ann` and no name.
    pub fn owner_of_title<'t>(&self, title: &'t str) -> Option<&'t str> {
        if !title.contains(':') || title.contains("://") || self.is_in_alphabet(title) {
            return None;
        }
        let patterns = self.journals.patterns.iter().filter(|one| !one.template().is_bare());
        patterns.filter_map(|one| one.read(title, self.names.alike)).min_by_key(|name| name.len())
    }

    fn is_reserved(&self, journal: &str) -> bool {
        let journal = name::comparable(journal);
        self.journals
            .except
            .iter()
            .any(|reserved| self.names.alike.equal_but_for_ascii_case(reserved, &journal))
    }

    fn is_in_alphabet(&self, name: &str) -> bool {
        self.alphabet.as_ref().is_some_and(|alphabet| alphabet.spells(name, self.names.alike))
    }

    /// The site at large, or one of its journals.
    pub fn place_of<'a>(&'a self, journal: Option<&'a JournalName>) -> Place<'a> {
        self.place_of_all(journal.map(|name| Journal::named((**name).into())))
    }

    pub fn place_of_all<'a>(
        &'a self,
        journals: impl IntoIterator<Item = Journal<'a>>,
    ) -> Place<'a> {
        Place { site: self, journals: journals.into_iter().collect() }
    }

    /// `host` comes from [`host_name`], and `target` is the request's, as sent.
    pub fn place<'a>(&'a self, host: &'a str, target: &'a str) -> Place<'a> {
        let mut journals = SmallVec::new();
        if !self.journals.patterns.is_empty() {
            let target = Target::new(target);
            let mut found = |journal| journals.extend(self.admit(journal));
            for pattern in &self.journals.patterns {
                pattern.find(host, &target, self.names.alike, &mut found);
            }
        }
        if journals.len() > 1 {
            journals.sort_unstable();
            journals.dedup();
        }
        Place { site: self, journals }
    }

    /// What a pattern has found, unless no journal can be meant by it.
    pub fn admit<'a>(&self, mut journal: Journal<'a>) -> Option<Journal<'a>> {
        journal.name = text::as_name(journal.name);
        // Ignore an alias if the name as written could itself be a journal.
        // Where names are numbers, though, `007` is only a way to write 7.
        let is_shadowed = journal.literal.as_ref().is_some_and(|name| {
            self.is_in_alphabet(name) && !self.alphabet.as_ref().is_some_and(Alphabet::is_numeric)
        });
        // Unicode composition can shrink a name, but by less than this factor.
        let is_name =
            (1..=4 * name::LONGEST).contains(&journal.name.len()) && !journal.name.contains('/');
        journal.has_hyphen_alias =
            journal.in_host && journal.name.contains('-') && !self.is_in_alphabet(&journal.name);
        (is_name && !is_shadowed && !self.is_reserved(&journal.name)).then_some(journal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn site() -> Site {
        let patterns = [
            "{journal}.diary.example",
            "/~{journal}",
            "/users/{journal}",
            "/feeds/{journal}.ics",
            "?journal={journal}",
            "/view.php?u={journal}",
            "?title=User:{journal}",
            "?title=User:{journal}/*",
            "/wiki/user:{journal}:*",
            "/*/blogs/{journal}/*",
        ];
        let patterns = patterns.iter().map(|p| p.parse().unwrap()).collect();
        Site {
            journals: Journals { patterns, except: vec!["www".into()], ..Journals::default() },
            ..Site::named("diary".parse().unwrap())
        }
    }

    fn means(host: &str, target: &str, journal: &str) -> bool {
        let names = Names::default();
        let is_it = |found: &Journal| {
            names.is_journal(journal, &found.name) || found.is_host_of(journal, names)
        };
        site().place(host, target).journals.iter().any(is_it)
    }

    #[test]
    fn a_target_belongs_to_every_journal_that_it_could_mean() {
        for target in [
            "/~alice",
            "/~ALICE/1?x=y",
            "/%7Ealice/",
            "//users/alice",
            "/users//alice",
            "/USERS/%61lice",
            "/users/%2561lice",
            "/users/bob/../alice/",
            "/users/alice/../bob/",
            "/users/bob/%2e%2E/alice",
            "/users/bob//../alice",
            "/users//../alice",
            "/users/bob/..;/alice",
            "/users/x%2Fy/../alice",
            "/users%2Falice",
            "/users\\alice",
            "/./users/./alice",
            "/../../~alice",
            "/users;v=1/alice;jsessionid=1",
            "/users/alice.json",
            "/users/alice%00.png",
            "/users/alice%20",
            "/users/%EF%BD%81lice",
            "users/alice",
            "http://diary.example/~alice",
            "//elsewhere.example/~alice",
            "/feeds/alice.ICS",
            "/?journal=alice",
            "/?journal=bob&%6Aournal=Alice",
            "/?a=b;journal[]=alice",
            "?journal=+alice",
            "/view.php?u=alice",
            "/?title=User:Alice",
            "/?title=+user%3Aalice%2Fa/b",
            "/?title=User:alice#top",
            "/?title%00x=User:alice",
            "/wiki/user:alice:start",
            "/en/blogs/alice",
        ] {
            assert!(means("diary.example", target, "alice"), "{target}");
        }
    }

    #[test]
    fn a_neighbours_target_is_not_hers() {
        for target in [
            "/~alice2",
            "/users/alice.smith",
            "/users/bob/alice",
            "/x/~alice",
            "/alice",
            "/?myjournal=alice",
            "/?next=/~alice",
            "/other.php?u=alice",
            "/?title=Alice",
            "/?title=User:Alice2/a",
            "/?title=User:Bob/User:Alice",
            "/?title=User:Bob/Alice",
        ] {
            assert!(!means("diary.example", target, "alice"), "{target}");
        }
    }

    #[test]
    fn a_host_spells_underscores_as_hyphens() {
        assert!(
            means("ann-b.diary.example", "/", "ann_b")
                && means("ann-b.diary.example", "/", "ann-b")
        );
        assert!(
            means("www.ann.diary.example", "/", "ann")
                && means("xn--zo-ija.diary.example", "/", "zoë")
        );
        assert!(
            !means("diary.example", "/~ann-b", "ann_b") && !means("www.diary.example", "/", "www")
        );
    }

    #[test]
    fn a_query_is_read_as_a_number_and_in_the_old_encoding() {
        for target in
            ["/?journal=007", "/?journal=7abc", "/users/007/posts", "/users/+7", "/?journal=7%00"]
        {
            assert!(means("diary.example", target, "7"), "{target}");
        }
        for target in ["/users/7up", "/?title=User:007"] {
            assert!(!means("diary.example", target, "7"), "{target}");
        }
        for (alphabet, journals) in [("a-z0-9", 1), ("0-9", 2)] {
            let site = Site { alphabet: alphabet.parse().ok(), ..site() };
            assert_eq!(site.place("diary.example", "/users/007").journals.len(), journals);
        }
        assert!(means("diary.example", "/?title=%00User:alice%00", "alice"));
        assert!(means("diary.example", "/?journal=Zo%EB", "zoë"));
        assert!(means("diary.example", "/?journal=a;b", "a;b"));
    }

    #[test]
    fn no_target_panics() {
        let pieces = [
            "/", "..", ".", "%", "%2f", "%25", "~", "users", "é", "?", ";", "\\", ":", "journal=",
            "%ff", "#",
        ];
        let (site, mut rng) = (site(), fastrand::Rng::with_seed(4));
        for _ in 0..5000 {
            let target: String =
                (0..rng.usize(..12)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            assert!(site.place("diary.example", &target).journals.len() <= 64);
        }
    }
}
