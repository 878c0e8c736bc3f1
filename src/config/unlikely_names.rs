//! Warnings for bans on a name that no session is likely to hold.

use super::{Config, Site};
use crate::core::ban::Subject;
use crate::core::ban_list::BanList;
use crate::core::label::Label;
use crate::core::scope::Scope;
use crate::formats::problem::Quoted;
use crate::formats::text::is_one_of;

/// Warnings for one blocklist.
const MOST: usize = 100;

impl Config {
    pub fn name_warning(&self, scope: &Scope, subject: &Subject) -> Option<String> {
        let name = subject.name().filter(|name| !is_id(name))?;
        label_warning(name)
            .or_else(|| self.id_warning(scope, name))
            .or_else(|| self.spelling_warning(scope, name))
    }

    /// The warnings for a blocklist, each with its line and a hint. That a site knows only ids is said once.
    pub fn name_warnings(&self, scope: &Scope, list: &BanList) -> Vec<(u32, String, &'static str)> {
        let (mut warnings, mut has_told_of_ids) = (Vec::new(), false);
        // A list of addresses alone may have millions.
        for ban in list.iter().take_while(|_| list.count() > list.addresses.len()) {
            let Some(name) = ban.subject.name().filter(|name| !is_id(name)) else { continue };
            if let Some(warning) = label_warning(name) {
                warnings.push((ban.line, warning, ""));
            } else if is_one_of(name, "anonymous everyone everybody") {
                let warning = format!("{} stops only an account of that name", Quoted(name));
                warnings.push((
                    ban.line,
                    warning,
                    "to stop someone who is not logged in, ban their address",
                ));
            } else if !has_told_of_ids && let Some(warning) = self.id_warning(scope, name) {
                let hint =
                    "the same goes for every name in this file, and whoever runs the site can help";
                warnings.push((ban.line, warning, hint));
                has_told_of_ids = true;
            } else if let Some(warning) = self.spelling_warning(scope, name) {
                warnings.push((ban.line, warning, ""));
            }
            if warnings.len() > MOST {
                break;
            }
        }
        warnings
    }

    /// Where users own journals, their names are spelled like journals'.
    fn spelling_warning(&self, scope: &Scope, name: &str) -> Option<String> {
        let site = &scope
            .site()
            .and(self.sites_in(scope).next())
            .filter(|site| site.rules.accounts)?
            .rules;
        let hint = match site.owner_of_title(name) {
            Some(owner) => format!("that is a page; ban {}", Quoted(owner)),
            None if !site.spells(name) => "ban the name that they log in with".into(),
            None => return None,
        };
        Some(format!(
            "{} is not spelled like a user of {}, so this ban probably blocks nobody; {hint}",
            Quoted(name),
            site.name
        ))
    }

    /// If some site of the scope knows its users only by id.
    fn id_warning(&self, scope: &Scope, name: &str) -> Option<String> {
        let (site, field) = self.sites_in(scope).find_map(|site| Some((site, site.id_field()?)))?;
        Some(format!(
            "the sessions of {} yield only ids, which are usually numbers, so a ban on the name {} \
             probably blocks nobody there; ban the id that {} holds, or have `field` yield names",
            site.rules.name,
            Quoted(name),
            Quoted(field.strip_prefix('/').filter(|key| !key.contains('/')).unwrap_or(field)),
        ))
    }
}

impl Site {
    /// The pointer to the session's user, if that is evidently an id.
    pub fn id_field(&self) -> Option<&str> {
        Some(self.sessions.as_ref()?.field()?.pointer()).filter(|pointer| holds_ids(pointer))
    }
}

fn label_warning(name: &str) -> Option<String> {
    let label: Label = name.parse().ok().filter(|_| Label::resembles(name))?;
    Some(format!(
        "{} is taken for a user's name, so this ban does not stop the visitor with the label {label}; \
         ban that visitor from the recent posts",
        Quoted(name)
    ))
}

fn holds_ids(pointer: &str) -> bool {
    let key = pointer.rsplit('/').find(|key| key.parse::<usize>().is_err()).unwrap_or_default();
    let last_word = key.rsplit(['_', '-', '.']).next().unwrap_or_default().to_lowercase();
    let is_devises = key.starts_with("warden.user.") && key.ends_with(".key");
    ["id", "uid", "userid", "uuid", "pk"].contains(&&*last_word)
        || key.ends_with("Id")
        || key.ends_with("ID")
        || is_devises
        || pointer == "/passport/user"
}

/// A number, a UUID or MongoDB's hexadecimal id.
fn is_id(name: &str) -> bool {
    name.bytes().all(|b| b.is_ascii_digit())
        || (name.len() >= 24 && name.bytes().all(|b| b.is_ascii_hexdigit() || b == b'-'))
}
