//! What a request may do, going by its method and by what can override it.

use http::header::UPGRADE;
use http::{HeaderMap, Method};

use super::forwarding::is_header;
use crate::core::place::query_pairs;

const OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];

/// Anything but plain reading.
pub fn is_posting(method: &Method, target: &str, headers: &HeaderMap) -> bool {
    may_write(method, target, headers) || asks_for_websocket(headers)
}

/// Whether the application may take it for something other than a GET, HEAD or OPTIONS.
pub fn may_write(method: &Method, target: &str, headers: &HeaderMap) -> bool {
    !matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
        || is_overridden(target, headers)
}

/// Whether it does no harm to send the request twice.
pub fn is_repeatable(method: &Method, target: &str, headers: &HeaderMap) -> bool {
    method.is_idempotent() && !is_overridden(target, headers)
}

/// No other upgrade is passed on.
pub fn asks_for_websocket(headers: &HeaderMap) -> bool {
    headers.get(UPGRADE).is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// Frameworks let a GET ask to be taken for a POST.
fn is_overridden(target: &str, headers: &HeaderMap) -> bool {
    let writes = |method: &[u8]| {
        ![&b"GET"[..], b"HEAD", b"OPTIONS"].iter().any(|safe| safe.eq_ignore_ascii_case(method))
    };
    let is_override =
        |name: &str| name.starts_with('x') && OVERRIDES.iter().any(|known| is_header(name, known));
    let in_query = |(_, query)| {
        query_pairs(query)
            .any(|(key, value)| matches!(&*key, "_method" | ".method") && writes(value.as_bytes()))
    };
    headers.iter().any(|(name, value)| is_override(name.as_str()) && writes(value.as_bytes()))
        || target.split_once('?').is_some_and(in_query)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::testing::request;

    #[test]
    fn an_override_or_a_websocket_makes_a_get_more_than_reading() {
        for (text, posting, repeatable) in [
            ("GET /?_method=head", false, true),
            ("GET /\nUpgrade: TLS/1.2", false, true),
            ("GET /\nUpgrade: WebSocket", true, true),
            ("PUT /", true, true),
            ("POST /", true, false),
            ("GET /?a=1&%5Fmethod=delete", true, false),
            ("PUT /\nX_HTTP_Method_Override: POST", true, false),
        ] {
            let request = request(text);
            let (method, target) = (&request.method, &request.uri.to_string());
            assert_eq!(is_posting(method, target, &request.headers), posting, "{text}");
            assert_eq!(is_repeatable(method, target, &request.headers), repeatable, "{text}");
        }
    }
}
