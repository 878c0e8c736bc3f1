"""Recent posts and autoblock on DokuWiki. `Wiki` explains how a route is written."""

import shutil

import pytest
from applications import PASSWORD
from dokuwiki import OLD, wiki_behind_recipe
from recent_posts import Owner, assert_she_bans_from_her_list, with_api_and_proxy

PAGE = "POST /doku.php?id=user:{name}:diary sectok={sectok}"
AJAX = "/lib/exe/ajax.php?sectok={sectok}&call"
SAVE = f"{PAGE}&wikitext=NEW&do[save]=1"
USUAL = [
    SAVE,
    "MULTIPART /doku.php do=save&sectok={sectok}&prefix=NEW&id=User;{name};diary",
    f"RAW {AJAX}=mediaupload&ns=user:{{name}}&qqfile=NEW.pdf",
    "MULTIPART /doku.php?do=media&sectok={sectok} upload=@NEW.pdf&ns=user:{name}",
]
NEED_THE_PLUGIN = [
    f"{PAGE}&wikitext=NEW&do[s-ave]=1",
    f"{PAGE}&wikitext=NEW&do=save_it",
    f"GET /doku.php?id=user:{{name}}:diary&do=revert&rev={OLD}&sectok={{sectok}}",
    "MULTIPART /lib/exe/mediamanager.php?sectok={sectok} Filedata=@user:{name}:NEW.pdf",
    "POST /lib/exe/xmlrpc.php <methodCall><methodName>wiki.putPage</methodName><params>"
    + "".join(
        f"<param><value>{value}</value></param>"
        for value in ("user:{name}:diary", "NEW", "<struct></struct>")
    )
    + "</params></methodCall>",
]
QUIET = [
    "GET /doku.php?id=user:{name}:diary",
    f"{PAGE}&do=edit",
    f"{PAGE}&wikitext=NEW&do[preview]=1",
    f"{PAGE}&wikitext=NEW&do[cancel]=1",
    f"{PAGE}&do[subscribe]=1&sub_action=subscribe&sub_style=every&sub_target=user:{{name}}:diary",
    f"{PAGE}&do=login&u=troll&p={PASSWORD}",
    f"POST {AJAX}=lock id=user:{{name}}:diary&wikitext=NEW",
    f"POST {AJAX}=draftdel id=user:{{name}}:diary",
    f"POST {AJAX}=medialist ns=user:{{name}}",
    # A save that is refused is shown as a preview.
    "POST /doku.php?id=user:{name}:diary sectok=stale&wikitext=NEW&do[save]=1",
]


@pytest.fixture(scope="module")
def wiki(tmp_path_factory):
    """Anyone may edit."""
    with wiki_behind_recipe(
        tmp_path_factory.mktemp("wiki"), with_api_and_proxy
    ) as wiki:
        (wiki.folder / "www/conf/acl.auth.php").write_text("* @ALL 2\n* @user 16\n")
        wiki.alice = Owner(wiki.gate, "alice", wiki.logged_in("alice"))
        yield wiki


@pytest.fixture
def plugin(wiki):
    folder = wiki.folder / "www/lib/plugins/quietgate"
    folder.mkdir()
    shutil.copy(wiki.gate.folder / "action.php", folder)
    yield
    shutil.rmtree(folder)


def assert_shows_once(wiki, route):
    def publish():
        wiki.assert_writes(wiki.carol, route, wiki.journal("alice"))

    assert wiki.alice.posters_after(publish) == ["carol"]


@pytest.mark.parametrize("ban", ["ban_by_api", "ban_in_console"])
def test_she_bans_a_member_and_a_visitor_from_her_recent_posts(wiki, plugin, ban):
    def visitor():
        browser = wiki.gate.browser()
        browser.sectok = ""
        return browser

    hers = wiki.journal("alice")
    assert_she_bans_from_her_list(
        wiki.alice,
        getattr(wiki.alice, ban),
        member=wiki.logged_in("bob"),
        name="bob",
        visitor=visitor,
        comment=lambda browser: wiki.send(browser, SAVE, hers),
        page="/doku.php?id=user:alice:diary",
    )


@pytest.mark.parametrize(
    "route", USUAL + NEED_THE_PLUGIN, ids=lambda route: route[:100]
)
def test_each_way_to_publish_shows_once(wiki, plugin, route):
    assert_shows_once(wiki, route)


@pytest.mark.parametrize("route", USUAL, ids=lambda route: route[:100])
def test_the_usual_ways_show_without_the_plugin(wiki, route):
    assert_shows_once(wiki, route)


def test_reading_previewing_cancelling_and_subscribing_show_nothing(wiki, plugin):
    hers = wiki.journal("alice")

    def visit():
        for route in QUIET:
            assert wiki.send(wiki.troll, route, hers).ok, route
        wiki.assert_writes(wiki.troll, SAVE, wiki.journal("bob"))
        wiki.assert_writes(wiki.carol, SAVE, hers)

    assert wiki.alice.posters_after(visit) == ["carol"]
