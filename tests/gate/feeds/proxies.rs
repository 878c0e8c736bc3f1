//! Fetching through the proxy that the environment names.

use super::*;

/// Runs `check`, and returns what it printed and whether it passed.
fn check(folder: &Folder, environment: &[(&str, &str)]) -> (String, bool) {
    let mut command = folder.command(&["check"]);
    command.env_clear().env("SSL_CERT_FILE", "ca.pem").env("QUIETGATE_LOG", "debug");
    let output = command.envs(environment.iter().copied()).output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(!printed.contains("hunter2"), "{printed}");
    (printed, output.status.success())
}

#[track_caller]
fn assert_fetches(folder: &Folder, environment: &[(&str, &str)]) {
    let (printed, is_ok) = check(folder, environment);
    assert!(is_ok && !printed.contains("cannot fetch"), "{environment:?}: {printed}");
}

fn serving_the_list() -> Publisher {
    Publisher::of(response(200, "", LIST))
}

/// A server at `https://localhost`, its URL, and the certificate of its authority.
fn secure(response: String) -> (Upstream, String, String) {
    let (server, authority) = (Upstream::down(), Authority::new());
    let tls = authority.server("localhost");
    let accept = move |socket| {
        rustls::StreamOwned::new(rustls::ServerConnection::new(tls.clone()).unwrap(), socket)
    };
    server.serve_through(accept, move |_| Some(response.clone()));
    let url = format!("https://localhost:{}", server.port());
    (server, url, authority.pem())
}

#[test]
fn an_http_url_goes_by_http_proxy_or_all_proxy_unless_no_proxy_names_it() {
    let (publisher, proxy) = (serving_the_list(), serving_the_list());
    let (folder, url) = (with_feed(&Upstream::start(), &publisher.url("/"), ""), proxy.url(""));
    for (environment, is_proxied) in [
        (&[("HTTPS_PROXY", &*url), ("https_proxy", &url), ("HTTP_PROXY", &url)][..], false),
        (&[("http_proxy", &url)], true),
        (&[("http_proxy", &url["http://".len()..]), ("no_proxy", "localhost")], true),
        (&[("http_proxy", ""), ("ALL_PROXY", &url)], true),
        (&[("http_proxy", &url), ("NO_PROXY", "lists.example, 127.0.0.0/8")], false),
        (&[("all_proxy", &url), ("no_proxy", "*")], false),
    ] {
        let counts = || [&publisher, &proxy].map(|server| server.requests().len());
        let mut expected = counts();
        expected[usize::from(is_proxied)] += 1;
        assert_fetches(&folder, environment);
        assert_eq!(counts(), expected, "{environment:?}");
    }
}

#[test]
fn a_proxy_is_asked_for_the_whole_url_with_each_password_in_its_own_header() {
    let (publisher, proxy) = (serving_the_list(), serving_the_list());
    let url = publisher.url("/list?day=1");
    let folder = with_feed(&Upstream::start(), &url.replace("//", "//ann:hunter2@"), "");
    assert_fetches(&folder, &[("http_proxy", &proxy.url("/").replace("//", "//bob:hunter2%2F@"))]);
    let request = proxy.last();
    assert_eq!(request.line, format!("GET {url}"));
    assert_eq!(request.header("host"), Some(&publisher.url("")["http://".len()..]));
    assert_eq!(request.header("authorization"), Some(&*basic("ann:hunter2")));
    assert_eq!(request.header("proxy-authorization"), Some(&*basic("bob:hunter2/")));
    assert!(publisher.requests().is_empty());
}

#[test]
fn an_https_url_is_tunnelled_and_the_proxy_is_chosen_anew_after_a_redirect() {
    let ((server, url, authority), proxy) =
        (secure(raw_response(200, "", LIST)), serving_the_list());
    let first = Publisher::of(response(302, &format!("Location: {url}/list\r\n"), ""));
    let folder = with_feed(&Upstream::start(), &first.url("/"), "").with("ca.pem", authority);
    assert_fetches(&folder, &[("HTTPS_PROXY", &proxy.url("").replace("//", "//bob:hunter2%2F@"))]);
    assert_eq!((first.requests().len(), proxy.requests().len()), (1, 1));
    assert_eq!(proxy.last().line, url.replace("https://", "CONNECT "));
    assert_eq!(proxy.last().header("proxy-authorization"), Some(&*basic("bob:hunter2/")));
    assert_eq!(server.last().header("proxy-authorization"), None);
}

#[test]
fn a_proxy_may_itself_be_reached_over_tls() {
    let ((proxy, url, authority), publisher) =
        (secure(raw_response(200, "", LIST)), serving_the_list());
    let folder = with_feed(&Upstream::start(), &publisher.url("/"), "").with("ca.pem", authority);
    assert_fetches(&folder, &[("http_proxy", &url)]);
    assert_eq!(proxy.last().target, publisher.url("/"));
}

#[test]
fn an_https_url_may_not_redirect_to_http() {
    let plain = serving_the_list();
    let (_server, url, authority) =
        secure(raw_response(302, &format!("Location: {}\r\n", plain.url("/")), ""));
    let folder = with_feed(&Upstream::start(), &url, "").with("ca.pem", authority);
    assert_has(&check(&folder, &[]).0, "redirects from https:// to http://");
    assert!(plain.requests().is_empty());
}

#[test]
fn a_proxy_that_cannot_be_used_is_named_and_never_bypassed() {
    let (publisher, down) = (serving_the_list(), Upstream::down());
    let folder = with_feed(&Upstream::start(), &publisher.url("/"), "");
    let address = format!("bob:hunter2@127.0.0.1:{}", down.port());
    for (proxy, why, is_ok) in [
        (format!("socks5h://{address}"), "`ALL_PROXY` names a SOCKS proxy", false),
        (format!("ftp://{address}"), "`ALL_PROXY` is not the URL of an HTTP proxy", false),
        (format!("http://{address}x"), "`ALL_PROXY` is not the URL of an HTTP proxy", false),
        (address, "through the proxy in `ALL_PROXY`", true),
    ] {
        let (printed, has_passed) = check(&folder, &[("ALL_PROXY", &proxy)]);
        assert!(printed.contains(why) && has_passed == is_ok, "{printed}");
    }
    assert!(publisher.requests().is_empty());
}
