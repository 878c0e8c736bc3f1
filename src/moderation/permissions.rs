//! Who has which role where.

use std::net::IpAddr;

use super::{Moderation, Refused, Result};
use crate::config::Config;
use crate::core::ban::Subject;
use crate::core::name_rules::Names;
use crate::core::place::Site;
use crate::core::record::{Author, Role, ScopedBan};
use crate::core::scope::Scope;
use crate::formats::problem::Quoted;
use crate::gate::live::State;
use crate::store::Within;

#[derive(Clone, Debug)]
pub struct Actor {
    pub who: Who,
    /// The actor's own address, so that they do not lock themselves out.
    pub address: Option<IpAddr>,
}

#[derive(Clone, Debug)]
pub enum Who {
    /// Whoever can run a command on the gate's machine: an admin.
    Operator,
    /// Identified by command or token.
    Person(String),
    /// Identified by a site's session, under a name that anyone may have registered.
    Member(String),
    /// May only read global and site bans.
    Application(String),
}

impl Actor {
    pub fn name(&self) -> &str {
        match &self.who {
            Who::Operator => "operator",
            Who::Person(name) | Who::Member(name) | Who::Application(name) => name,
        }
    }

    pub fn author(&self) -> Author {
        match &self.who {
            Who::Operator => Author::Operator,
            Who::Person(name) | Who::Member(name) | Who::Application(name) => {
                Author::Person(name.clone())
            }
        }
    }
}

/// What an actor may do at one moment.
#[derive(Debug)]
pub struct Permissions {
    pub actor: Actor,
    pub staff: Option<Role>,
    /// What they moderate, and the journals that they own.
    pub own: Within,
    /// Every spelling under which the store may hold the bans of those journals.
    pub spellings: Vec<Scope>,
    /// A ban has removed some of their permissions.
    suspended: bool,
}

impl Permissions {
    pub fn role_in(&self, scope: &Scope) -> Option<Role> {
        let moderates = self.own.sites.iter().any(|site| scope.site() == Some(site));
        let owns = self.own.scopes.contains(scope);
        self.staff.or(moderates.then_some(Role::SiteModerator)).or(owns.then_some(Role::Owner))
    }

    pub fn require(&self, scope: &Scope) -> Result<Role> {
        self.role_in(scope).ok_or_else(|| {
            let name = Quoted(self.actor.name());
            Refused::Forbidden(match self.actor.who {
                Who::Application(_) => "this token can only read global and site bans".into(),
                Who::Operator | Who::Person(_) | Who::Member(_) => match self.suspended {
                    true => format!("{name} has no powers in {scope} while banned"),
                    false => format!("{name} has no role in {scope}"),
                },
            })
        })
    }

    pub fn sees(&self, scope: &Scope) -> bool {
        self.role_in(scope).is_some()
            || self.spellings.contains(scope)
            || (self.is_application() && scope.journal().is_none())
    }

    /// Before a site had `first-letter`, `Mary Ann` and `MARY ANN` shared a scope. What one did there stays hers.
    pub fn sees_work_of(&self, author: &Author, scope: &Scope, names: Names) -> bool {
        let own = self.actor.name();
        let is_namesake = match author {
            Author::Person(name) => names.are_alike(name, own) && !names.grants(name, own),
            Author::Operator | Author::Gate | Author::File(_) => false,
        };
        self.sees(scope) && (self.role_in(scope).is_some() || !is_namesake)
    }

    pub fn is_application(&self) -> bool {
        matches!(self.actor.who, Who::Application(_))
    }

    /// The scopes that they have a role in, widest first, without other people's journals.
    pub fn usual_scopes(&self, config: &Config) -> Vec<Scope> {
        let above = config.scopes().filter(|scope| self.role_in(scope).is_some());
        above.chain(self.own.scopes.iter().cloned()).collect()
    }

    pub fn has_any_role(&self) -> bool {
        self.staff.is_some() || !self.own.sites.is_empty() || !self.own.scopes.is_empty()
    }
}

impl Moderation {
    pub async fn permissions(&self, actor: Actor) -> Result<Permissions> {
        let mut permissions = Permissions {
            actor,
            staff: None,
            own: Within::default(),
            spellings: Vec::new(),
            suspended: false,
        };
        let name = match &permissions.actor.who {
            Who::Operator => return Ok(Permissions { staff: Some(Role::Admin), ..permissions }),
            Who::Application(_) => return Ok(permissions),
            Who::Person(name) | Who::Member(name) => name,
        };
        let state = self.gate.live.load_full();
        let (staff, names) = (&state.config.staff, state.config.account_names());
        let is_among = |people: &[String]| people.iter().any(|person| names.grants(person, name));
        let roles = [(Role::Admin, &staff.admins), (Role::GlobalModerator, &staff.moderators)];
        permissions.staff =
            roles.iter().find(|(_, people)| is_among(people)).map(|(role, _)| *role);
        if matches!(permissions.actor.who, Who::Person(_)) && state.config.tools.contains(name) {
            permissions.staff.get_or_insert(Role::GlobalModerator);
        }
        let Ok(subject) = Subject::user(name) else { return Ok(permissions) };
        let bans = if permissions.staff.is_some() {
            Vec::new()
        } else {
            self.bans_on(&subject, None).await?
        };
        // If some sites share the accounts, a journal of the same name on another site is somebody else's.
        let has_accounts = state.config.sites.iter().any(|site| site.rules.accounts);
        for site in state.config.sites.iter().map(|site| &site.rules) {
            let moderates = is_among(&site.moderators);
            let journal =
                journal_of(name, site, names, &state).filter(|_| site.accounts || !has_accounts);
            if is_banned_from(site, &subject, &bans) {
                permissions.suspended |= moderates || journal.is_some();
            } else {
                permissions.own.sites.extend(moderates.then(|| site.name.clone()));
                permissions
                    .spellings
                    .extend(journal.iter().flat_map(|scope| site.spellings(scope)));
                permissions.own.scopes.extend(journal);
            }
        }
        Ok(permissions)
    }

    /// Refuses a journal's ban on one of the site's moderators, since it would not hold.
    pub(super) async fn check_not_moderator(&self, scope: &Scope, subject: &Subject) -> Result<()> {
        let config = self.gate.live.config();
        let site = config.rules_of(scope).filter(|_| scope.journal().is_some());
        let Some((site, user)) =
            site.zip(subject.name()).filter(|(site, user)| site.has_moderator(user))
        else {
            return Ok(());
        };
        if is_banned_from(site, subject, &self.bans_on(subject, None).await?) {
            return Ok(());
        }
        Err(Refused::Forbidden(format!(
            "{} moderates this site, and cannot be banned from a journal; tell whoever runs the site",
            Quoted(user)
        )))
    }
}

/// Whether one of `bans` is global or the site's, and is on this user.
fn is_banned_from(site: &Site, user: &Subject, bans: &[ScopedBan]) -> bool {
    let whole_site = Scope::Site(site.name.clone());
    bans.iter().any(|found| {
        found.scope.includes(&whole_site) && found.ban.subject.is_same(user, site.names)
    })
}

/// Removes from `bans` those of journals whose site `subject` moderates.
pub(super) fn drop_exempt(bans: &mut Vec<ScopedBan>, subject: &Subject, config: &Config) {
    let Some(user) = subject.name() else { return };
    for site in config.sites.iter().map(|site| &site.rules) {
        if site.has_moderator(user) && !is_banned_from(site, subject, bans) {
            bans.retain(|ban| {
                ban.scope.journal().is_none() || ban.scope.site() != Some(&site.name)
            });
        }
    }
}

fn journal_of(name: &str, site: &Site, names: Names, state: &State) -> Option<Scope> {
    let is_owner =
        site.has_journal(name) && names.grants(&state.snapshot.owner_of(site, name)?, name);
    site.scope_of(name).ok().filter(|_| is_owner)
}
