//! A login is refused, whatever the response that ends it looks like.

use super::*;

#[test]
fn a_download_that_starts_a_session_does_not_wait_for_the_sessions_lock() {
    // As in PHP, the lock is held until the visitor has the whole download.
    let upstream = Upstream::with(|received| {
        let (framing, body) = match received.target.as_str() {
            "/me" => return Some(String::new()),
            "/named" => ("Content-Disposition: attachment\r\nContent-Length: 5", "whole".into()),
            "/large" => ("Content-Length: 2000000", "whole".repeat(400_000)),
            "/streamed" => ("Transfer-Encoding: chunked", "5\r\nwhole\r\n0\r\n\r\n".into()),
            _ => ("Content-Length: 5", "whole".into()),
        };
        Some(format!("HTTP/1.1 200 OK\r\nSet-Cookie: sid=new\r\n{framing}\r\n\r\n{body}"))
    });
    let gate = start(&upstream, "[limits]\nlookup_timeout = '2s'");
    for target in ["/named", "/large", "/streamed"] {
        assert!(gate.get(target).send().body.starts_with("whole"), "{target}");
    }
    assert_eq!(gate.get("/mailed-link").status(), 503);
}

#[test]
fn a_login_is_refused_though_its_response_is_a_download_or_a_picture() {
    let upstream = Upstream::with(|received| {
        let (headers, size) = match received.target.as_str() {
            "/me" => {
                return named(
                    received.cookie("sid").filter(|sid| *sid != "nobody").unwrap_or(""),
                    "",
                );
            }
            "/pixel" => ("Content-Type: image/gif\r\n".into(), 1),
            "/kept.gif" => (format!("Content-Type: image/gif\r\n{PUBLIC}"), 1),
            "/named" => ("Content-Disposition: attachment\r\n".into(), 1),
            "/large" => (String::new(), 2_000_000),
            _ => ("Content-Type: text/html\r\n".into(), 1),
        };
        Some(raw_response(200, &format!("{headers}Set-Cookie: sid=troll\r\n"), &"x".repeat(size)))
    });
    let gate = start(&upstream, "");
    let mut passed = Vec::new();
    for target in ["/mailed-link/a.png", "/pixel", "/kept.gif", "/named", "/large"] {
        for cookie in ["theme=dark", "sid=nobody", "sid=alice"] {
            passed.extend(
                (gate.get(target).cookie(cookie).status() != 503).then_some((target, cookie)),
            );
        }
    }
    assert_eq!(passed, []);
}

#[test]
fn a_name_is_not_carried_over_to_the_login_that_is_left_when_another_is_deleted() {
    let upstream = Upstream::with(|received| match received.target.as_str() {
        "/me" => {
            let sid = received.cookie("sid")?;
            let user = received.cookie("remember-me").unwrap_or(sid.trim_end_matches('x'));
            named(user, &format!("Set-Cookie: sid={sid}xx\r\n"))
        }
        _ => {
            let set = "Set-Cookie: remember-me=; Max-Age=0\r\nSet-Cookie: sid=trollx\r\n";
            Some(raw_response(200, set, ""))
        }
    });
    let gate = start(&upstream, "");
    assert_eq!(gate.get("/a.png").cookie("sid=troll; remember-me=alice").status(), 503);
}
