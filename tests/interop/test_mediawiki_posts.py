"""Recent posts and autoblock on MediaWiki. test_mediawiki_writing.py explains the routes."""

import re
import uuid

import pytest
from mediawiki import wiki_site
from recent_posts import Owner, assert_she_bans_from_her_list, with_api_and_proxy
from test_mediawiki_writing import (
    ACTION_API,
    COMMENT,
    CONFIRM,
    FORMS,
    MOVE,
    MOVE_IN,
    REST,
    Page,
)

API = {"format": "json", "token": "{token}"}
EDIT = "/index.php?title={page}"
# A method, a target, fields, and how they are sent.
ROUTES = {
    **{f"form: {name}": ("POST", *form, "data") for name, form in FORMS.items()},
    **{
        f"API: {name}": ("POST", "/api.php", API | fields, "data")
        for name, fields in ACTION_API.items()
    },
    **{
        f"REST: {name}": (
            *(method, target),
            {"source": "Abuse", "comment": "", "token": "{token}"} | fields,
            "json",
        )
        for name, (method, target, fields) in REST.items()
    },
    "form: another action": (
        "POST",
        EDIT,
        COMMENT | {"action": "EditRedLink"},
        "files",
    ),
    "form: a joined title": (
        *("POST", MOVE),
        MOVE_IN | {"prefix": "User_", "wpNewTitle": "talk:{name}"},
        "data",
    ),
    "API: another action in the query": (
        "POST",
        "/api.php?action=query",
        API | ACTION_API["edit"],
        "files",
    ),
    "rollback link": ("GET", *FORMS["rollback"], "params"),
    "API: padded": (
        "POST",
        "/api.php?" + "&".join(f"page={number}" for number in range(20)),
        API
        | ACTION_API["edit by id"]
        | {f"titles[{n}]": f"Pad {n}" for n in range(20)},
        "data",
    ),
}
# The recipe states these limits.
NEED_THE_HOOK = [
    "rollback link",
    "API: move out by id",
    "API: padded",
    "form: a joined title",
]
# A deletion publishes nothing.
del ROUTES["form: delete"], ROUTES["API: delete"]

QUIET_FORMS = [
    (EDIT, COMMENT | {"wpPreview": "1"}),
    (EDIT, COMMENT | {"wpDiff": "1"}),
    (EDIT, COMMENT | {"wpEditToken": "stale"}),
    (FORMS["undo"][0], CONFIRM | {"wpPreview": "1"}),
    (f"{EDIT}&action=watch", {"wpEditToken": "{watch_form}"}),
    (f"{EDIT}&action=purge", {"wpEditToken": "{purge_form}"}),
    ("/index.php?title=Special:Export&action=submit", {"pages": "{page}"}),
]
VISUAL = {"action": "visualeditoredit", "page": "{page}", "html": "<p>Draft</p>"}
QUIET_API = [
    {"action": "query", "prop": "revisions", "titles": "{page}"},
    {"action": "parse", "title": "{page}", "text": "Draft", "pst": "1"},
    {"action": "compare", "fromtitle": "{page}", "totext": "Draft"},
    {"action": "purge", "titles": "{page}"},
    {"action": "stashedit", "title": "{page}", "baserevid": "{new}", "text": "Draft"}
    | {"contentmodel": "wikitext", "contentformat": "text/x-wiki"},
    {"action": "visualeditor", "paction": "wikitext", "page": "{page}"},
    VISUAL | {"paction": "diff", "wikitext": "Draft"},
    VISUAL | {"paction": "serializeforcache"},
]


@pytest.fixture(scope="module")
def wiki(tmp_path_factory):
    """Bob is an administrator, so that the wiki refuses him no route."""
    folder = tmp_path_factory.mktemp("mediawiki")
    hook = "if (is_file(__DIR__ . '/hook.php')) require __DIR__ . '/hook.php';\n"
    with wiki_site(folder, "posts", settings=hook, edit=with_api_and_proxy) as wiki:
        wiki.admin = wiki.log_in("Admin")
        wiki.alice, wiki.bob, wiki.troll = map(wiki.register, ["Alice", "Bob", "Troll"])
        token = wiki.admin.token("userrights")
        wiki.admin.api("userrights", user="Bob", add="sysop", token=token)
        wiki.owner = Owner(wiki.gate, "Alice", wiki.alice)
        yield wiki


@pytest.fixture
def hook(wiki):
    """Adds the lines that the configuration suggests for LocalSettings.php."""
    lines = re.search(r"# Every edit.*\n((?:#.*\n)+)", wiki.gate.config.read_text())
    file = wiki.folder / "hook.php"
    file.write_text("<?php\n" + lines[1].replace("#", ""))
    yield
    file.unlink()


def comment(user):
    fields = COMMENT | {"wpEditToken": user.token(), "wpTextbox1": uuid.uuid4().hex}
    return user.post("/index.php?title=User_talk:Alice", data=fields)


def assert_shows_once(wiki, route):
    def publish():
        response, changed = Page(wiki, "Alice").request(wiki.bob, *ROUTES[route])
        assert changed, response.text
        assert "X-Published" not in response.headers

    assert len(wiki.owner.posts_after(publish, by="Bob")) == 1


@pytest.mark.parametrize("ban", ["ban_by_api", "ban_in_console"])
def test_she_bans_a_member_and_a_visitor_from_her_recent_posts(wiki, ban):
    assert_she_bans_from_her_list(
        wiki.owner,
        getattr(wiki.owner, ban),
        member=wiki.register(name := f"Member {ban[-3:]}"),
        name=name,
        visitor=wiki.visitor,
        comment=comment,
        page="/index.php?title=User_talk:Alice",
    )


@pytest.mark.parametrize(
    "route", [name for name in ROUTES if name not in NEED_THE_HOOK]
)
def test_each_way_to_publish_shows_once(wiki, route):
    assert_shows_once(wiki, route)


@pytest.mark.parametrize("route", [*NEED_THE_HOOK, "form: comment"])
def test_with_the_hook_an_edit_that_the_gate_cannot_read_shows_too(wiki, hook, route):
    assert_shows_once(wiki, route)


def test_reading_previewing_and_watching_show_nothing(wiki, hook):
    page, troll = Page(wiki, "Alice"), wiki.troll

    def visit():
        assert troll.open(f"/index.php?title={page['page']}&action=edit").ok
        for target, fields in QUIET_FORMS:
            response, changed = page.request(troll, "POST", target, fields, "data")
            assert response.ok and not changed, (target, fields)
        watch = {"action": "watch", "titles": "{page}", "token": troll.token("watch")}
        for fields in *QUIET_API, watch:
            response, changed = page.request(
                troll, "POST", "/api.php", API | fields, "data"
            )
            assert "error" not in response.json() and not changed, fields
        troll.write("User talk:Bob", "Elsewhere")
        # An edit that needs a look-up, so that it is the last to be noted.
        wiki.bob.write(f":{page['page']}", "Last")

    wiki.owner.posts_after(visit, by="Bob")
    assert "Troll" not in [post["user"] for post in wiki.owner.posts()]
