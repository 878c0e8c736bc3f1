"""The life of a ban, with each application."""

import re

import pytest
from frameworks import BY_COOKIE, BY_RECIPE
from support import assert_error_page, cookies_set_by


@pytest.fixture(params=[*BY_RECIPE, *BY_COOKIE, "wordpress"])
def app(request):
    return request.getfixturevalue(request.param)


def test_from_ban_to_unban(app, gate_for):
    gate = gate_for(app)
    alice, troll = app.logged_in(gate, "alice"), app.logged_in(gate, "troll")

    def others_are_unaffected():
        assert app.user(alice) == "alice"
        assert app.user(gate.browser()) == "stranger"
        assert gate.mark not in app.logged_in(gate, "alice").cookies

    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
    others_are_unaffected()

    # Logging out is blocked like all else, and without the session the mark is left.
    assert_error_page(app.log_out(troll))
    marked = gate.browser(cookies=troll.kept(gate.mark))
    assert_error_page(marked.get("/"))
    others_are_unaffected()

    # A fresh browser is a stranger's, until it has the right password.
    fresh = gate.browser()
    assert app.log_in(fresh, "troll", "a wrong password").status_code < 400
    assert app.user(fresh) == "stranger"
    assert_error_page(app.log_in(fresh, "troll"))
    assert gate.mark in fresh.cookies
    assert_error_page(fresh.get("/"))
    others_are_unaffected()

    gate.save_blocklist("users = []\n")
    assert app.user(troll) == "troll"
    assert app.user(marked) == "stranger"
    assert app.user(fresh) == "stranger"
    assert app.log_in(fresh, "troll").status_code == 302
    assert app.user(fresh) == "troll"
    others_are_unaffected()


def test_logging_out_and_in_as_another(app, gate_for):
    gate = gate_for(app)
    shared = app.logged_in(gate, "troll")
    assert app.log_out(shared).status_code == 302

    gate.save_blocklist(app.ban_of("troll"))
    assert app.user(shared) == "stranger"
    assert app.log_in(shared, "alice").status_code == 302
    assert app.user(shared) == "alice"
    assert app.log_out(shared).status_code == 302
    assert_error_page(app.log_in(shared, "troll"))
    assert "cannot read" not in gate.log


def test_the_mark_holds_under_another_account(app, gate_for):
    gate = gate_for(app)
    troll, second = app.logged_in(gate, "troll"), app.logged_in(gate, "alice")
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
    both = gate.browser(cookies=[*second.cookies, *troll.kept(gate.mark)])
    assert_error_page(both.get("/"))
    assert app.user(second) == "alice"


def test_logout_takes_the_login_away(app, gate_for):
    gate = gate_for(
        app, edit=lambda text: text.replace(".session]\n", ".session]\nlogout = true\n")
    )
    troll = app.logged_in(gate, "troll")
    gate.save_blocklist(app.ban_of("troll"))
    assert troll.get("/").status_code == 503
    assert_error_page(troll.get("/"))
    gate.save_blocklist("users = []\n")
    assert app.user(troll) == "stranger"


def test_a_posting_ban_lets_its_user_log_in_and_read(app, gate_for):
    gate = gate_for(app)
    gate.save_blocklist(f"[[ban]]\n{app.ban_of('troll')}posting_only = true\n")
    troll = app.logged_in(gate, "troll")
    assert_error_page(troll.post("/"))
    assert app.user(troll) == "troll"


def test_a_ban_looks_like_an_outage(app, gate_for, unanswered_url):
    def seen(response):
        hidden = {"Date": "", "Set-Cookie": len(response.headers["Set-Cookie"])}
        headers = [
            (key, hidden.get(key, text)) for key, text in response.headers.items()
        ]
        return response.status_code, headers, cookies_set_by(response), response.text

    def same_mark(text):
        return re.sub(r'(?m)^(mark_cookie = ").+?"', rf'\g<1>{gate.mark}"', text)

    gate = gate_for(app)
    down = gate_for(app, unanswered_url, edit=same_mark)
    troll = app.logged_in(gate, "troll")
    outage = down.browser(cookies=troll.cookies).get("/")
    gate.save_blocklist(app.ban_of("troll"))
    assert seen(troll.get("/")) == seen(outage)
