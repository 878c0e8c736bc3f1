"""`check --cookie` and `init --cookie`, given a real browser's login."""

import json
import os
import re

import pytest
from applications import SECRET
from frameworks import BY_RECIPE
from support import QUIETGATE, Browser, Gate, assert_error_page, run

SECRETS = dict.fromkeys(["AUTH_SECRET", "SECRET_KEY", "SECRET_KEY_BASE"], SECRET)


@pytest.fixture(params=BY_RECIPE)
def app(request):
    return request.getfixturevalue(request.param)


def name_of(app, login):
    return re.search('"(.*)"', app.ban_of(login))[1]


def with_login(app, folder, *arguments, env):
    """Runs a command with alice's Cookie header, and returns its JSON."""
    browser = Browser(app.url)
    app.log_in(browser, "alice")
    header = "; ".join(f"{cookie.name}={cookie.value}" for cookie in browser.cookies)
    command = QUIETGATE, *arguments, "--json", "--cookie", "-"
    printed = run(*command, input=header, cwd=folder, env=os.environ | env)
    assert not any(cookie.value in printed for cookie in browser.cookies)
    assert app.user(browser) == "alice"
    return json.loads(printed)


def test_check_finds_the_user_with_the_recipe(app, tmp_path):
    app.configure(tmp_path, app.url)
    (login,) = with_login(app, tmp_path, "check", env=SECRETS)["logins"]
    assert (login["user"], login["verified"]) == (name_of(app, "alice"), True)


@pytest.mark.parametrize("env", [{}, SECRETS], ids=["no_secret", "secret"])
def test_one_login_is_enough_to_ban_another_user(app, env, tmp_path, keep):
    name = name_of(app, "alice")
    arguments = "--listen", "127.0.0.1:0", "--upstream", app.url, "--user", name
    assert with_login(app, tmp_path, "init", *arguments, env=env)["user"] == name
    gate = keep(Gate(tmp_path, env=env))
    alice, troll = (app.logged_in(gate, login) for login in ["alice", "troll"])
    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(troll.get("/"))
    assert app.user(alice) == "alice"
