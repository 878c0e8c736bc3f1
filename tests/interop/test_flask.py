"""Flask-Login's remember-me cookie, which logs in with no session beside it."""

from uuid import uuid4

import pytest
from applications import SECRET
from support import Browser, assert_error_page


@pytest.fixture(params=["flask", "flask_by_id"])
def app(request):
    return request.getfixturevalue(request.param)


def remembered(app, gate, name):
    """A browser that logged in before this gate started, and has been closed since."""
    earlier = Browser(app.url)
    app.log_in(earlier, name)
    return gate.browser(cookies=earlier.kept("remember_token"))


def test_the_token_alone_by_get(app, start_gate):
    gate = start_gate(app.url, app.session)
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(remembered(app, gate, "troll").get("/"))
    # This page does not load the user, so its response sets no session.
    assert_error_page(remembered(app, gate, "troll").get("/comments"))

    alice = remembered(app, gate, "alice")
    assert app.user(alice) == "alice"
    assert "session" in alice.cookies

    gate.save_blocklist("users = []\n")
    assert app.user(remembered(app, gate, "troll")) == "troll"


def test_the_token_alone_by_post(app, start_gate):
    gate, form = start_gate(app.url, app.session), {"text": uuid4().hex}
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(remembered(app, gate, "troll").post("/comments", data=form))
    assert (
        remembered(app, gate, "alice").post("/comments", data=form).status_code == 302
    )

    comments = gate.browser().get("/comments").json()
    assert [line for line in comments if form["text"] in line] == [
        f"alice: {form['text']}"
    ]


def test_a_wrong_secret_is_reported(flask, start_gate):
    gate = start_gate(flask.url, flask.session.replace(SECRET, "not the application's"))
    flask.log_in(gate.browser(), "alice")
    gate.wait_for_log("the upstream set a session cookie that the gate cannot read")
    assert SECRET not in gate.log


def test_a_wrong_field_is_reported(flask, start_gate):
    gate = start_gate(flask.url, flask.session.replace("username", "nickname"))
    flask.log_in(gate.browser(), "alice")
    gate.wait_for_log("check `field`")
