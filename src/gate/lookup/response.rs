//! What sort of thing a visitor is getting, as far as it bears on look-ups.

use http::HeaderName;
use http::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE};
use pingora::http::ResponseHeader;

const ASSET_EXTENSIONS: [&str; 13] = [
    "avif", "css", "gif", "ico", "jpeg", "jpg", "js", "mjs", "png", "svg", "webp", "woff", "woff2",
];
const ASSET_TYPES: [&str; 6] = ["image/", "font/", "audio/", "video/", "text/css", "javascript"];

/// In bytes. Not much more fits in the sockets between the upstream and the gate.
const LARGEST_PAGE: u64 = 1 << 20;

/// Whether the URL is that of a picture, a style, a script or a font.
pub fn is_asset(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    path.rsplit_once('.').is_some_and(|(_, extension)| {
        ASSET_EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(extension))
    })
}

/// Whether the response is one. The visitor chooses the URL, so the upstream's word comes first.
pub fn holds_asset(response: &ResponseHeader, target: &str) -> bool {
    let kind = text(response, CONTENT_TYPE);
    let is_page = kind.contains("html") || kind.contains("json");
    matches!(response.status.as_u16(), 200 | 206 | 304)
        && (ASSET_TYPES.iter().any(|known| kind.contains(known)) || !is_page && is_asset(target))
}

pub fn holds_download(response: &ResponseHeader) -> bool {
    matches!(response.status.as_u16(), 200 | 206)
        && (text(response, CONTENT_DISPOSITION).starts_with("attachment")
            || text(response, CONTENT_TYPE).starts_with("application/octet-stream")
            || text(response, CONTENT_LENGTH).parse().is_ok_and(|size: u64| size > LARGEST_PAGE))
}

/// Whether the upstream may go on writing for as long as it likes.
pub fn is_stream(response: &ResponseHeader) -> bool {
    response.status == 200 && !response.headers.contains_key(CONTENT_LENGTH)
}

fn text(response: &ResponseHeader, name: HeaderName) -> String {
    let value = response.headers.get(name).map(|value| value.as_bytes()).unwrap_or_default();
    String::from_utf8_lossy(value).to_ascii_lowercase()
}
