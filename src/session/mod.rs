//! Who is logged in. Nothing here does I/O.
//!
//! The rule: the application never sees a login that the gate did not judge. So reading a request
//! also says what must be taken out of it.

pub mod field;
pub mod jar;
pub mod kinds;
pub mod names;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use jiff::Timestamp;

use self::field::Field;
use self::jar::Jar;
use self::kinds::{Kind, Sealed, Unreadable};
use self::names::CookieNames;
use crate::core::visitor::User;

/// The longest session value, in bytes. Browsers keep about 4,096.
const LONGEST_VALUE: usize = 16 * 1024;
/// Distinct login cookies read from one request. Any more are removed.
const MOST_LOGINS: usize = 16;

/// How one site keeps its sessions.
pub struct Sessions {
    pub kind: Box<dyn Kind>,
    pub cookies: CookieNames,
    pub field: Field,
}

/// What a request's cookies and headers say.
#[derive(Default)]
pub struct Login<'a> {
    pub users: Vec<User>,
    /// The cookies that the upstream may see.
    pub jar: Jar<'a>,
    /// Why a session was removed.
    pub unreadable: Option<Unreadable>,
    /// `Authorization` holds a token that could not be judged.
    pub drop_authorization: bool,
}

impl Sessions {
    pub fn read<'a>(&self, headers: &'a HeaderMap, now: Timestamp) -> Login<'a> {
        let mut login = Login { jar: Jar::of(headers), ..Login::default() };
        let dialect = self.kind.dialect();
        login.jar.keep_one_each(&[&self.cookies], dialect, MOST_LOGINS);
        let mut removed = Vec::new();
        for cookie in login.jar.named(&self.cookies) {
            let name = String::from_utf8_lossy(cookie.name());
            let user = dialect
                .value(cookie.value())
                .and_then(|value| self.user(Sealed { name: &name, value: &value }, now));
            match user {
                Ok(user) => login.users.extend(user),
                Err(why) => {
                    login.unreadable = Some(why);
                    removed.push(cookie.clone());
                }
            }
        }
        login.jar.retain(|cookie| !removed.contains(cookie));
        if self.kind.takes_bearer_tokens() {
            self.read_bearer_tokens(headers, now, &mut login);
        }
        login
    }

    fn read_bearer_tokens(&self, headers: &HeaderMap, now: Timestamp, login: &mut Login) {
        let mut budget = MOST_LOGINS;
        for header in headers.get_all(AUTHORIZATION) {
            let header = String::from_utf8_lossy(header.as_bytes());
            // Many applications take the second word without looking at the first.
            let bearer =
                header.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("bearer"));
            let is_token =
                |word: &&str| word.matches('.').count() >= 2 && (bearer || word.contains("eyJ"));
            for value in header.split_whitespace().filter(is_token) {
                budget = budget.saturating_sub(1);
                let user = if budget > 0 {
                    self.user(Sealed { name: "", value }, now)
                } else {
                    Err(Unreadable::TooLarge)
                };
                match user {
                    Ok(user) => login.users.extend(user),
                    Err(why) => (login.unreadable, login.drop_authorization) = (Some(why), true),
                }
            }
        }
    }

    fn user(&self, sealed: Sealed, now: Timestamp) -> Result<Option<User>, Unreadable> {
        if sealed.value.len() > LONGEST_VALUE {
            return Err(Unreadable::TooLarge);
        }
        let session = self.kind.open(sealed)?;
        session.check_time(now)?;
        let name = self.field.pick(&session.data);
        Ok(name.map(|name| User { name, verified: self.kind.verifies() }))
    }
}
