"""A remember-me cookie logs in with no session beside it."""

from uuid import uuid4

import pytest
from support import Browser, assert_error_page


@pytest.fixture(
    params=[
        *("flask", "flask_by_name", "flask_by_id", "rails", "rails_by_id"),
        *("laravel", "laravel_cookie", "express", "express_cookie"),
    ]
)
def app(request):
    return request.getfixturevalue(request.param)


def remembered(app, gate, name):
    """A browser that logged in before this gate started, and has been closed since."""
    earlier = Browser(app.url)
    app.log_in_to_be_remembered(earlier, name)
    return gate.browser(cookies=earlier.kept(app.remember_cookie))


def test_it_lets_no_banned_user_read(app, gate_for):
    gate = gate_for(app)
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(remembered(app, gate, "troll").get("/"))
    # In most of the applications this page does not load the user, and sets no session.
    assert_error_page(remembered(app, gate, "troll").get("/comments"))

    gate.save_blocklist("users = []\n")
    assert app.user(remembered(app, gate, "troll")) == "troll"


def test_it_lets_no_banned_user_post(app, gate_for):
    gate, text = gate_for(app), uuid4().hex
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(app.comment(remembered(app, gate, "troll"), text))
    assert app.comment(remembered(app, gate, "alice"), text).status_code == 302
    assert app.authors_of(text) == ["alice"]


def test_it_keeps_working_for_others(app, gate_for):
    gate = gate_for(app)
    gate.save_blocklist(app.ban_of("troll"))
    alice = remembered(app, gate, "alice")
    # She closes the browser each time. Express's token works once, and is replaced.
    for _ in range(3):
        assert [app.user(alice), app.user(alice)] == ["alice", "alice"]
        alice = gate.browser(cookies=alice.kept(app.remember_cookie))

    assert app.user(alice) == "alice"
    app.log_out(alice)
    assert app.user(alice) == "stranger"


def test_devise_counts_it_as_one_sign_in(rails, gate_for):
    alice = remembered(rails, gate_for(rails), "alice")
    before = Browser(rails.url).get("/sign_ins").json()
    assert rails.user(alice) == "alice"
    assert Browser(rails.url).get("/sign_ins").json() == before + 1
