"""The life of a ban, with each application."""

import pytest
from support import MARK, assert_error_page, cookies_set_by


@pytest.fixture(params=["flask", "flask_by_id", "django", "django_signed", "wordpress"])
def app(request):
    return request.getfixturevalue(request.param)


def logged_in(app, gate, name):
    browser = gate.browser()
    assert app.log_in(browser, name).status_code == 302
    assert app.user(browser) == name
    return browser


def test_from_ban_to_unban(app, start_gate):
    gate = start_gate(app.url, app.session)
    alice, troll = logged_in(app, gate, "alice"), logged_in(app, gate, "troll")

    def others_are_unaffected():
        assert app.user(alice) == "alice"
        assert app.user(gate.browser()) == "stranger"
        assert MARK not in logged_in(app, gate, "alice").cookies

    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
    others_are_unaffected()

    # Logging out is blocked like all else, and without the session the mark is left.
    assert_error_page(app.log_out(troll))
    marked = gate.browser(cookies=troll.kept(MARK))
    assert_error_page(marked.get("/"))
    others_are_unaffected()

    # A fresh browser is a stranger's, until it has the right password.
    fresh = gate.browser()
    assert app.log_in(fresh, "troll", "a wrong password").status_code == 200
    before = fresh.cookies.get_dict()
    assert_error_page(app.log_in(fresh, "troll"))
    assert fresh.cookies.get_dict() == before | {MARK: fresh.cookies[MARK]}
    assert_error_page(fresh.get("/"))
    others_are_unaffected()

    gate.save_blocklist("users = []\n")
    assert app.user(troll) == "troll"
    assert app.user(marked) == "stranger"
    assert app.user(fresh) == "stranger"
    assert app.log_in(fresh, "troll").status_code == 302
    assert app.user(fresh) == "troll"
    others_are_unaffected()


def test_logging_out_and_in_as_another(app, start_gate):
    gate = start_gate(app.url, app.session)
    shared = logged_in(app, gate, "troll")
    assert app.log_out(shared).status_code == 302

    gate.save_blocklist(app.ban_of("troll"))
    assert app.user(shared) == "stranger"
    assert app.log_in(shared, "alice").status_code == 302
    assert app.user(shared) == "alice"
    assert app.log_out(shared).status_code == 302
    assert_error_page(app.log_in(shared, "troll"))
    assert "cannot read" not in gate.log


def test_the_mark_holds_under_another_account(app, start_gate):
    gate = start_gate(app.url, app.session)
    troll, second = logged_in(app, gate, "troll"), logged_in(app, gate, "alice")
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
    both = gate.browser(cookies=[*second.cookies, *troll.kept(MARK)])
    assert_error_page(both.get("/"))
    assert app.user(second) == "alice"


def test_logout_takes_the_login_away(app, start_gate):
    gate = start_gate(app.url, app.session + "logout = true")
    troll = logged_in(app, gate, "troll")
    gate.save_blocklist(app.ban_of("troll"))
    assert troll.get("/").status_code == 503
    assert_error_page(troll.get("/"))
    gate.save_blocklist("users = []\n")
    assert app.user(troll) == "stranger"


def test_a_posting_ban_lets_its_user_log_in_and_read(app, start_gate):
    gate = start_gate(app.url, app.session)
    gate.save_blocklist(f"[[ban]]\n{app.ban_of('troll')}posting_only = true\n")
    troll = logged_in(app, gate, "troll")
    assert_error_page(troll.post("/"))
    assert app.user(troll) == "troll"


def test_a_ban_looks_like_an_outage(app, start_gate, unanswered_url):
    def seen(response):
        hidden = {"Date": "", "Set-Cookie": len(response.headers["Set-Cookie"])}
        headers = [
            (key, hidden.get(key, text)) for key, text in response.headers.items()
        ]
        return response.status_code, headers, cookies_set_by(response), response.text

    gate, down = (
        start_gate(app.url, app.session),
        start_gate(unanswered_url, app.session),
    )
    troll = logged_in(app, gate, "troll")
    outage = down.browser(cookies=troll.cookies).get("/")
    gate.save_blocklist(app.ban_of("troll"))
    assert seen(troll.get("/")) == seen(outage)
