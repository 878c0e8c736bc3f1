//! Which kind a cookie looks like, with no secret at hand. Nothing here is verified, so it only
//! serves to advise the operator.

use serde_json::Value;

use super::encoding::{base64, base64_url_lenient as base64_url, json, python_payload};
use super::erlang;
use crate::session::jar::{Cookie, Dialect, Jar};

pub struct Shape {
    /// The cookie's name, without the `.0` of a split one.
    pub cookie: String,
    /// As `kind` in the configuration.
    pub kind: &'static str,
    /// `None` if it is encrypted.
    pub payload: Option<Value>,
    /// A JWT's.
    pub algorithm: Option<String>,
}

impl Shape {
    /// `jar` holds the cookie's signature, or its other parts, if it has any.
    pub fn of(cookie: &Cookie, jar: &Jar) -> Option<Self> {
        let name = str::from_utf8(cookie.name()).ok()?;
        let find = |name: String| jar.iter().find(|other| other.name() == name.as_bytes());
        let (name, value) = match name.strip_suffix(".0") {
            Some(name) => {
                let parts = (0..).map_while(|at| find(format!("{name}.{at}")));
                (name, parts.flat_map(Cookie::value).copied().collect())
            }
            None => (name, cookie.value().to_vec()),
        };
        let value = Dialect::LIBERAL.value(&value).ok()?;
        let shape = |kind, payload| Self { cookie: name.into(), kind, payload, algorithm: None };
        if find(format!("{name}.sig")).is_some() {
            let payload = base64(&value).and_then(|bytes| json(&bytes));
            return Some(shape("express", Some(payload.unwrap_or_else(|_| value.into()))));
        }
        let value = value.strip_prefix("Bearer ").unwrap_or(&value);
        let object = |text| json(&base64_url(text).ok()?).ok().filter(Value::is_object);
        let python = |separator| {
            let payload = value.rsplitn(3, separator).nth(2)?;
            python_payload(payload).ok().filter(Value::is_object)
        };
        let parts = |separator| value.split(separator).collect::<Vec<_>>();
        match (&parts(".")[..], &parts("|")[..], &parts("--")[..]) {
            (["SFMyNTY", term, _], ..) => {
                let payload = erlang::read(&base64_url(term).ok()?).ok();
                Some(shape("phoenix", Some(payload.filter(Value::is_object)?)))
            }
            (["XCP", _] | ["QTEyOEdDTQ", _, _, _, _], ..) => Some(shape("phoenix", None)),
            ([header, _, _, _, _], ..) if object(header).is_some_and(|h| h["alg"] == "dir") => {
                Some(shape("authjs", None))
            }
            ([header, claims, _], ..)
                if let Some((header, claims)) = object(header).zip(object(claims)) =>
            {
                let algorithm = Some(header["alg"].as_str()?.into());
                Some(Self { algorithm, ..shape("jwt", Some(claims)) })
            }
            (_, [login, expiry, _, _], _) if expiry.parse::<u64>().is_ok() => {
                Some(shape("wordpress", Some(login.replace('+', " ").into())))
            }
            (.., [_, iv, tag]) if (iv.len(), tag.len()) == (16, 24) => Some(shape("rails", None)),
            _ => python('.')
                .map(|payload| shape("flask", Some(payload)))
                .or_else(|| Some(shape("django", Some(python(':')?)))),
        }
    }
}
