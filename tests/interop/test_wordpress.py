"""WordPress has several login cookies, and several ways to name an account."""

import pytest
from support import assert_error_page


@pytest.fixture
def gate(wordpress, start_gate):
    return start_gate(wordpress.url, wordpress.session)


@pytest.mark.parametrize("login", ["troll@blog.example", "TROLL", "mary ann"])
def test_any_spelling_of_a_banned_login_is_refused(wordpress, gate, login):
    assert wordpress.log_in(gate.browser(), login).status_code == 302
    gate.save_blocklist('users = ["troll", "Mary Ann"]\n')
    assert_error_page(wordpress.log_in(gate.browser(), login))


def test_the_dashboard_cookie_alone_is_judged(wordpress, gate):
    browser = gate.browser()
    wordpress.log_in(browser, "troll")
    dashboard = [cookie for cookie in browser.cookies if cookie.path == "/wp-admin"]
    troll = gate.browser(cookies=dashboard)
    assert troll.get("/wp-admin/profile.php").status_code == 200
    gate.save_blocklist(wordpress.ban_of("troll"))
    assert_error_page(troll.get("/wp-admin/profile.php"))


def test_logout_takes_the_dashboard_cookie_away_too(wordpress, start_gate):
    gate = start_gate(wordpress.url, wordpress.session + "logout = true")
    troll = gate.browser()
    wordpress.log_in(troll, "troll")
    gate.save_blocklist(wordpress.ban_of("troll"))
    assert troll.get("/wp-admin/profile.php").status_code == 503
    gate.save_blocklist("users = []\n")
    assert troll.get("/wp-admin/profile.php").status_code == 302
