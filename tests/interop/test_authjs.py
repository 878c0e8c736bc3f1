"""Auth.js splits a large token over several cookies, and its session route renews it."""

import secrets
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import Browser, assert_error_page, cookies_set_by


@pytest.fixture(params=["authjs", "authjs_whoami"])
def app(request):
    return request.getfixturevalue(request.param)


def test_a_slow_response_does_not_undo_a_sign_out(app, gate_for):
    earlier = Browser(app.url)
    app.log_in(earlier, "alice")
    # The gate has not seen this session, so the slow request is the one that needs a look-up.
    alice = gate_for(app).browser(cookies=earlier.cookies)
    since = len(app.server.log)
    with ThreadPoolExecutor() as tabs:
        slow = tabs.submit(alice.get, "/slow")
        app.server.wait_for_log("slow request", since)
        assert app.log_out(alice).status_code == 302
        earlier.get("/release")
        assert slow.result().text == "At last"
    assert app.user(alice) == "stranger"


def test_pictures_stay_as_cacheable_as_the_application_said(app, gate_for):
    earlier = Browser(app.url)
    app.log_in(earlier, "alice")
    alice = gate_for(app).browser(cookies=earlier.cookies)
    since = len(app.server.log)
    for number in range(20):
        picture = alice.get(f"/pictures/{number}.png")
        assert picture.headers["Cache-Control"] == "public, max-age=3600"
        assert cookies_set_by(picture) == []
    # A look-up that changes the cookie is repeated once.
    assert app.server.log[since:].count("session route") <= 2


def test_a_token_in_several_cookies_is_judged(app, gate_for):
    gate, picture = gate_for(app), secrets.token_hex(3000)
    alice, troll = gate.browser(), gate.browser()
    for browser, name in (alice, "alice"), (troll, "troll"):
        app.log_in(browser, name, picture=picture)
        assert len(browser.kept("authjs.session-token.")) > 1
        assert app.user(browser) == name

    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
    assert_error_page(app.log_in(gate.browser(), "troll", picture=picture))
    assert app.user(alice) == "alice"
    app.log_out(alice)
    assert app.user(alice) == "stranger"


def test_the_cookie_of_an_https_site_is_judged(app, gate_for):
    proxy = '\n[client]\ntrusted_proxies = ["127.0.0.1"]\n'
    gate = gate_for(app, edit=lambda text: text + proxy)
    troll = gate.browser()
    troll.headers["X-Forwarded-Proto"] = "https"

    def send_over_http(response, **_):
        for cookie in response.cookies:
            troll.cookies.set(cookie.name, cookie.value, domain="")

    troll.hooks["response"].append(send_over_http)
    app.log_in(troll, "troll")
    assert troll.kept("__Secure-authjs.session-token")
    assert app.user(troll) == "troll"
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
