//! The keys of each session kind, and their defaults.

use std::num::NonZeroU32;

use ring::pbkdf2;

use super::{cookie_names, jwks, texts};
use crate::config::client::addresses;
use crate::config::inputs::Inputs;
use crate::formats::document::{Table, Value};
use crate::session::IdentitySource;
use crate::session::field::Field;
use crate::session::jar::Dialect;
use crate::session::kinds::{
    DIGESTS, Kind, authjs, django, express, flask, jwt, phoenix, plain, rails, wordpress,
};
use crate::session::reader::Reader;

type ReadKind = fn(&Table, &mut Inputs) -> Option<Configured>;

pub const KINDS: [(&str, ReadKind); 11] = [
    ("plain", read_plain),
    ("wordpress", read_wordpress),
    ("jwt", read_jwt),
    ("flask", read_flask),
    ("django", read_django),
    ("phoenix", read_phoenix),
    ("rails", read_rails),
    ("express", read_express),
    ("authjs", read_authjs),
    ("whoami", read_whoami),
    ("header", read_header),
];

const FLASK_REMEMBER: &str = "remember_token";
const PHOENIX_REMEMBER: &str = "*_remember_me";
const DEVISE_REMEMBER: &str = "remember_*_token";
const ANY_REMEMBER: &[&str] = &[
    FLASK_REMEMBER,
    PHOENIX_REMEMBER,
    DEVISE_REMEMBER,
    "remember_web_*",
    "REMEMBERME",
    "remember-me",
];

pub struct Configured {
    pub source: IdentitySource,
    pub cookies: Vec<String>,
    /// The framework's usual remember-me cookies.
    pub remember: &'static [&'static str],
}

fn in_cookie(kind: impl Kind + 'static, cookies: Vec<String>, field: Field) -> Configured {
    Configured {
        source: IdentitySource::Cookie(Box::new(Reader::new(kind, field))),
        cookies,
        remember: &[],
    }
}

fn given_cookies(table: &Table) -> Vec<String> {
    cookie_names(table.list("cookie"))
}

/// The session cookies' names. `usual` is the framework's default, if it has one.
fn cookies(table: &Table, usual: Option<&str>) -> Vec<String> {
    let given = given_cookies(table);
    if given.is_empty() && usual.is_none() {
        table.error(
            "`cookie` is missing",
            "add cookie = \"NAME\", with the name of the session cookie",
        );
    }
    if given.is_empty() { usual.into_iter().map(Into::into).collect() } else { given }
}

fn field(table: &Table, usual: Option<&str>) -> Field {
    let given =
        if usual.is_some() { table.get("field") } else { table.require("field", "\"username\"") };
    given.and_then(Value::text).or(usual).map(Field::new).unwrap_or_default()
}

fn max_age(table: &Table, days: i64) -> i64 {
    table.get("max_age").and_then(|seconds| seconds.number(1..=1 << 40)).unwrap_or(days * 86_400)
}

fn digest(table: &Table) -> (&'static str, pbkdf2::Algorithm) {
    let choices = DIGESTS.map(|digest| (digest.0, digest));
    table.get("digest").and_then(|digest| digest.choice(&choices)).unwrap_or(DIGESTS[0])
}

/// One secret, or a list with the newest first.
fn secrets(table: &Table, key: &'static str, inputs: &mut Inputs) -> Option<Vec<Vec<u8>>> {
    let given = table.require(key, "{ env = \"SECRET_KEY\" }")?;
    let secrets: Vec<_> =
        given.list().into_iter().map(|secret| inputs.session_secret(secret)).collect();
    if secrets.is_empty() {
        given.error(format!("`{key}` is empty"), "give it the value that the application has");
    }
    secrets.into_iter().collect()
}

fn read_plain(table: &Table, _: &mut Inputs) -> Option<Configured> {
    Some(in_cookie(plain::Plain, cookies(table, None), Field::default()))
}

fn read_wordpress(table: &Table, _: &mut Inputs) -> Option<Configured> {
    // WordPress has three login cookies. Configuring one must not hide the other two.
    let cookies = [given_cookies(table), wordpress::COOKIES.map(Into::into).into()].concat();
    Some(in_cookie(wordpress::WordPress, cookies, Field::default()))
}

fn jwt_keys(table: &Table, inputs: &mut Inputs) -> Option<jwt::Keys> {
    if let Some(set) = table.get("jwks") {
        if let Some(other) = table.get("secret").or(table.get("public_key")) {
            other.error(format!("`{}` cannot go with `jwks`", other.key), "remove one of them");
        }
        let public: Vec<_> =
            jwt::ALGORITHMS.into_iter().filter(|(_, it)| !jwt::takes_secret(*it)).collect();
        let algorithm = table.get("algorithm").and_then(|algorithm| algorithm.choice(&public));
        return Some(jwt::Keys::Set(algorithm, jwks::read(set, inputs)?));
    }
    let algorithm = match table.get("algorithm") {
        None if table.get("public_key").is_none() => jsonwebtoken::Algorithm::HS256,
        _ => table.require("algorithm", "\"RS256\"")?.choice(&jwt::ALGORITHMS)?,
    };
    let keys = if jwt::takes_secret(algorithm) {
        secrets(table, "secret", inputs)?
    } else {
        let is_path = |key: &Value| key.raw.as_str().is_some_and(|text| !text.contains("-----"));
        let keys = table.require("public_key", "{ file = \"public.pem\" }")?.list().into_iter();
        keys.map(|key| if is_path(&key) { inputs.file(key) } else { inputs.secret(key) })
            .collect::<Option<_>>()?
    };
    let complain = |_| {
        table.error(
            format!("`public_key` is not a key for {algorithm:?}"),
            "give the PEM text that starts with -----BEGIN PUBLIC KEY-----",
        )
    };
    let keys: Result<_, _> = keys.iter().map(|key| jwt::key(algorithm, key)).collect();
    Some(jwt::Keys::Given(algorithm, keys.map_err(complain).ok()?))
}

fn read_jwt(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let [audience, issuer] = ["audience", "issuer"]
        .map(|key| texts(table.list(key)).into_iter().map(Into::into).collect());
    let kind = jwt::Jwt { keys: jwt_keys(table, inputs)?, audience, issuer };
    let names = given_cookies(table);
    if names.is_empty() {
        table.warn(
            "no `cookie` is named, so only Bearer tokens are judged",
            "add cookie = \"NAME\" if browsers log in here",
        );
    }
    Some(in_cookie(kind, names, field(table, Some("sub"))))
}

fn read_flask(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let kind = flask::Flask::new(&secrets(table, "secret", inputs)?, max_age(table, 31));
    let configured =
        in_cookie(kind, cookies(table, Some("session")), field(table, Some(flask::ID_FIELD)));
    Some(Configured { remember: &[FLASK_REMEMBER], ..configured })
}

fn read_django(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let kind = django::Django::new(&secrets(table, "secret", inputs)?, max_age(table, 14));
    Some(in_cookie(kind, cookies(table, Some("sessionid")), field(table, Some("_auth_user_id"))))
}

fn read_phoenix(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let signing_salt =
        inputs.session_secret(table.require("signing_salt", "\"the one in endpoint.ex\"")?)?;
    let encryption_salt = table.get("encryption_salt").and_then(|salt| inputs.session_secret(salt));
    let options = phoenix::Options {
        signing_salt: &signing_salt,
        encryption_salt: encryption_salt.as_deref(),
        iterations: NonZeroU32::new(
            table.get("iterations").and_then(|n| n.number(1..=1_000_000)).unwrap_or(1000),
        )?,
        key_length: table
            .get("key_length")
            .and_then(|length| length.number(16..=128))
            .unwrap_or(32),
        digest: digest(table).1,
    };
    let kind = phoenix::Phoenix::new(&secrets(table, "secret", inputs)?, &options);
    Some(Configured {
        remember: &[PHOENIX_REMEMBER],
        ..in_cookie(kind, cookies(table, None), field(table, None))
    })
}

fn read_rails(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let kind = rails::Rails::new(&secrets(table, "secret", inputs)?, digest(table).0);
    let configured =
        in_cookie(kind, cookies(table, None), field(table, Some("/warden.user.user.key/0/0")));
    Some(Configured { remember: &[DEVISE_REMEMBER], ..configured })
}

fn read_express(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let kind = express::Express::new(&secrets(table, "secret", inputs)?);
    Some(in_cookie(kind, cookies(table, Some("session")), field(table, Some("/passport/user"))))
}

fn read_authjs(table: &Table, inputs: &mut Inputs) -> Option<Configured> {
    let given = given_cookies(table);
    let names = if given.is_empty() { authjs::COOKIES.map(Into::into).into() } else { given };
    // Auth.js takes any cookie whose name starts with its own for a piece of the session.
    let cookies = names.iter().flat_map(|name| [name.clone(), format!("{name}*")]).collect();
    let kind = authjs::AuthJs::new(secrets(table, "secret", inputs)?, names);
    // `name` is a display name, and without a database `sub` may change at each login.
    Some(in_cookie(kind, cookies, field(table, Some("email"))))
}

fn read_whoami(table: &Table, _: &mut Inputs) -> Option<Configured> {
    table.require("path", "\"/whoami\"")?;
    let cookies = cookies(table, Some("*"));
    // Given a duplicate cookie, Django takes the last, and the other frameworks the first.
    let last_wins = cookies.iter().any(|name| name == "sessionid");
    let source = IdentitySource::WhoAmI {
        field: field(table, None),
        dialect: Dialect { last_wins, ..Dialect::LIBERAL },
    };
    Some(Configured { source, cookies, remember: ANY_REMEMBER })
}

fn read_header(table: &Table, _: &mut Inputs) -> Option<Configured> {
    let from = addresses(table.require("from", "[\"127.0.0.1\"]")?.list());
    let name = table.require("header", "\"X-Forwarded-User\"")?.parse()?;
    Some(Configured {
        source: IdentitySource::Header { name, from },
        cookies: given_cookies(table),
        remember: &[],
    })
}
