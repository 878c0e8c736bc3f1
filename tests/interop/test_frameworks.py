"""A gate that `init --app` set up changes nothing for an innocent visitor, and bans by name."""

import json
import os
import re
from hashlib import sha256
from uuid import uuid4

import pytest
from applications import SECRET
from frameworks import BY_RECIPE
from support import QUIETGATE, Browser, assert_error_page, cookies_set_by, run, wait_for


@pytest.fixture(params=BY_RECIPE)
def app(request):
    return request.getfixturevalue(request.param)


class Recorder(Browser):
    """Notes what its user could tell from each response, less what is random."""

    def __init__(self, url):
        super().__init__(url)
        self.seen = []

    def request(self, method, url, **options):
        response = super().request(method, url, **options)
        headers = map(response.headers.get, ["Location", "Cache-Control", "Vary"])
        cookies = cookies_set_by(response)
        body = len(response.content) if url == "/download" else response.text
        text = repr((method, url, response.status_code, *headers, cookies, body))
        here = re.sub(rf"{self.url}|\b127.0.0.1%3A\d+", "", text)
        self.seen.append(re.sub(r"[\w+/=-]{40,}", "random", here))
        return response

    def follow(self, response):
        if not response.is_redirect:
            return response
        return self.get(response.headers["Location"].removeprefix(self.url))


def visit(app, url, download):
    """Logs in, fails a form, downloads and signs out. Returns what was seen."""
    browser = Recorder(url)
    assert app.user(browser) == "stranger"
    app.log_in(browser, "alice", "a wrong password")
    assert app.user(browser) == "stranger"
    browser.follow(app.log_in(browser, "alice"))
    assert app.user(browser) == "alice"

    form = browser.follow(app.comment(browser, "Typed"))
    assert form.request.path_url.startswith("/form")
    assert "Too short" in form.text
    assert "Typed" in form.text
    assert "Too short" not in browser.get("/form").text
    assert "Saved" in browser.follow(app.comment(browser, "Typed at length")).text

    got = browser.get("/download").content
    assert sha256(got).digest() == sha256(download.read_bytes()).digest()

    browser.follow(app.log_out(browser))
    assert app.user(browser) == "stranger"
    return browser.seen


def test_a_visit_is_the_same_as_without_the_gate(app, gate_for, download):
    gate = gate_for(app)
    # A gate that has yet to find any user takes a wrong password for a sign of a bad set-up.
    app.logged_in(gate, "troll")
    gate.save_blocklist(app.ban_of("troll"))
    assert visit(app, gate.url, download) == visit(app, app.url, download)
    assert "warn" not in gate.log.lower()


def test_a_ban_by_name_keeps_a_comment_from_being_stored(app, gate_for):
    gate, before, after = gate_for(app), uuid4().hex, uuid4().hex
    alice, troll = app.logged_in(gate, "alice"), app.logged_in(gate, "troll")
    app.comment(troll, before)
    assert app.authors_of(before) == ["troll"]

    gate.save_blocklist(app.ban_of("troll"))
    assert_error_page(app.comment(troll, after))
    app.comment(alice, after)
    assert app.authors_of(after) == ["alice"]


def test_a_posting_ban_leaves_logging_out_and_in_open(app, gate_for):
    gate, text = gate_for(app), uuid4().hex
    troll = app.logged_in(gate, "troll")
    gate.save_blocklist(f"[[ban]]\n{app.ban_of('troll')}posting_only = true\n")
    assert_error_page(app.comment(troll, text))

    assert app.log_out(troll).status_code == 302
    assert app.user(troll) == "stranger"
    assert app.log_in(troll, "troll").status_code == 302
    assert app.user(troll) == "troll"
    assert_error_page(app.comment(troll, text))
    assert app.authors_of(text) == []


def test_the_commented_journals_table_works_as_written(app, gate_for):
    def uncomment(text):
        start = text.index("# [sites.main.journals]")
        return text[:start] + re.sub(r"(?m)^# ?", "", text[start:])

    gate, hers, his = gate_for(app, edit=uncomment), uuid4().hex, uuid4().hex
    troll = app.logged_in(gate, "troll")
    (gate.folder / "journals").mkdir(exist_ok=True)
    gate.save_journal("alice", app.ban_of("troll"))

    for path in "/users/alice", "/?journal=alice", "/posts/1":
        assert_error_page(troll.get(path))
    assert_error_page(troll.post("/form", json={"journal": "alice"}))
    assert_error_page(app.comment(troll, hers, post=1))
    app.comment(troll, his, post=2)
    app.comment(app.logged_in(gate, "alice"), hers, post=1)
    assert (app.authors_of(hers), app.authors_of(his)) == (["alice"], ["troll"])

    posts = QUIETGATE, "posts", "--scope", "main/bob", "--json", "-c", gate.config
    env = os.environ | {"AUTH_SECRET": SECRET}
    [post] = wait_for(lambda: json.loads(run(*posts, env=env)), "his post")
    assert post["user"].startswith("troll")


@pytest.mark.parametrize(
    "app", sorted(set(BY_RECIPE) - {"authjs", "authjs_whoami"}), indirect=True
)
def test_the_route_sets_no_cookie_and_uses_up_no_message(app):
    browser = Browser(app.url)
    assert browser.get("/whoami").json() == {"username": None}
    app.log_in(browser, "alice")
    app.comment(browser, "Typed at length")
    for _ in range(2):
        response = browser.get("/whoami")
        assert response.json() == {"username": "alice"}
        assert "no-store" in response.headers["Cache-Control"]
        assert cookies_set_by(response) == []
    assert "Saved" in browser.get("/form").text
