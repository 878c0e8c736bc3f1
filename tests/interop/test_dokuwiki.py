"""DokuWiki, set up by `init --app`. Alice has banned troll.

`Wiki` explains how a route is written.
"""

import fcntl

import pytest
from applications import PASSWORD
from dokuwiki import OLD, wiki_behind_recipe
from support import Browser, assert_error_page, cookies_set_by

REWRITE = {"userewrite": 1, "useslash": 1}
PATH_INFO = {"userewrite": 2, "useslash": 1}

# Ways to spell the id user:NAME:diary, in a query.
SPELLINGS = [
    ({}, "user:{name}:diary"),
    ({}, "USER:{NAME}:Diary"),
    ({}, "user;{name};diary"),
    ({}, "user%3B{name}%3Bdiary"),
    ({}, ".:user::{name}:.:diary"),
    ({}, "+:user_:-{name}!:diary"),
    ({}, "%C3%BAser:{name}:diary"),
    ({}, "us%C2%ADer:{name}:diary"),
    ({}, "user:{name}%FF:diary"),
    ({}, "user:{name}%00:diary"),
    ({}, "start&id=user:{name}:diary"),
    ({"useslash": 1}, "user/{name}/diary"),
    ({"sepchar": "-"}, "user:{name}+:diary"),
    ({"deaccent": 2}, "%D1%83ser:{name}:diary"),
]

READS = [
    ({}, "GET /doku.php?id=user:{name}"),
    ({}, "GET /doku.php?id=user:{name}:&do=export_raw"),
    ({}, "GET /doku.php?id=user:{name}:diary&do=edit"),
    ({}, "GET /doku.php?id=user:{name}:diary&do=export_xhtml"),
    ({}, f"GET /doku.php?id=user:{{name}}:diary&rev={OLD}"),
    ({}, "POST /doku.php?id=start id=user:{name}:diary"),
    ({}, "GET /doku.php?idx=user:{name}"),
    ({}, "GET /doku.php?do=media&ns=user:{name}"),
    ({}, "GET /doku.php?do=media&image=user:{name}:{words}.pdf"),
    ({}, "GET /feed.php?mode=list&ns=user:{name}&content=html&purge=1"),
    ({}, "GET /lib/exe/fetch.php?media=user:{name}:{words}.pdf"),
    ({}, "GET /lib/exe/fetch.php?media=us%01er:{name}:{words}.pdf"),
    ({}, "GET /lib/exe/detail.php?media=user:{name}:{words}.pdf"),
    ({}, "GET /lib/exe/mediamanager.php?ns=user:{name}"),
    ({}, "POST /lib/exe/ajax.php call=index&idx=user:{name}"),
    ({}, "POST /lib/exe/ajax.php call=medialist&ns=user:{name}"),
    ({}, "POST /lib/exe/ajax.php call=mediadetails&image=user:{name}:{words}.pdf"),
    ({}, "POST /lib/exe/ajax.php call=mediadetails&img=user:{name}:{words}.pdf"),
    ({}, "POST /lib/exe/ajax.php call=mediadetails&edit=user:{name}:{words}.pdf"),
    (REWRITE, "GET /user/{name}/diary"),
    (REWRITE, "GET /user;{name};diary"),
    (REWRITE, "GET /user/{name}%FF/diary"),
    (PATH_INFO, "GET /doku.php/user/{name}"),
    (PATH_INFO, "GET /doku.php/user%253A{name}?id=0"),
    (PATH_INFO, "GET /doku.php/user:{name}%3Fx"),
    (PATH_INFO, "GET /lib/exe/fetch.php/user/{name}/{words}.pdf"),
    (PATH_INFO, "GET /lib/exe/detail.php/user/{name}/{words}.pdf"),
]

SAVE = "do=save&sectok={sectok}&wikitext=NEW"
UPLOAD = "/lib/exe/ajax.php?call=mediaupload&sectok={sectok}"
MANAGER = "/lib/exe/mediamanager.php?sectok={sectok}"
WRITES = [
    ({}, f"POST /doku.php?id=user:{{name}} {SAVE}"),
    ({}, f"POST /doku.php?id=user:{{name}}:NEW {SAVE}"),
    ({}, f"POST /doku.php?id=start {SAVE}&id=user:{{name}}:diary"),
    ({}, f"POST /doku.php {SAVE}{'+and+so+on' * 20_000}&id=user;{{name}};diary"),
    ({}, f"MULTIPART /doku.php {SAVE}&id=User:{{name}}:diary"),
    ({}, f"GET /doku.php?id=user:{{name}}:diary&do=revert&rev={OLD}&sectok={{sectok}}"),
    (
        {},
        "POST /lib/exe/ajax.php call=lock&id=user:{name}:NEW&wikitext=NEW&sectok={sectok}",
    ),
    (
        {},
        "POST /doku.php do=subscribe&sub_action=subscribe&sub_style=every&sub_target=user:{name}:NEW&sectok={sectok}",
    ),
    ({}, f"RAW {UPLOAD}&ns=user:{{name}}&qqfile=NEW.pdf"),
    ({}, f"RAW {UPLOAD}&ns=&qqfile=user:{{name}}:NEW.pdf"),
    ({}, f"RAW {UPLOAD}&ns=user&qqfile={{name}}:NEW.pdf"),
    ({}, f"MULTIPART {UPLOAD} qqfile=@{{name}}:NEW.pdf&ns=user"),
    ({}, f"MULTIPART {MANAGER} upload=@NEW.pdf&ns=user:{{name}}"),
    ({}, f"MULTIPART {MANAGER} upload=@NEW.pdf&mediaid={{name}}:NEW&ns=user"),
    ({}, f"MULTIPART {MANAGER} upload=@folder/user:{{name}}:NEW.pdf"),
    ({}, f"MULTIPART {MANAGER} Filedata=@user:{{name}}:NEW.pdf"),
    ({}, f"MULTIPART {MANAGER}&img=user:x.png upload=@{{name}}:NEW.pdf"),
    ({}, "MULTIPART /doku.php?do=media&sectok={sectok} upload=@NEW.pdf&ns=user:{name}"),
    ({}, f"GET {MANAGER}&delete=user:{{name}}:{{words}}.pdf"),
    ({}, f"GET {MANAGER}&mediado=restore&rev={OLD}&image=user:{{name}}:{{words}}.pdf"),
    (REWRITE, f"POST /user/{{name}}/diary {SAVE}"),
    (PATH_INFO, f"POST /doku.php/user/{{name}}/diary {SAVE}"),
]


def short(value):
    """A test's id."""
    return value[:100] if isinstance(value, str) else "-".join(value) or "plain"


@pytest.fixture(scope="module")
def wiki(tmp_path_factory):
    with wiki_behind_recipe(tmp_path_factory.mktemp("wiki")) as wiki:
        wiki.gate.save_journal("alice", 'users = ["Troll"]\n')
        yield wiki


@pytest.fixture(autouse=True)
def usual_settings(wiki):
    wiki.set({})


@pytest.mark.parametrize(("settings", "spelling"), SPELLINGS, ids=short)
def test_every_spelling_of_her_page_is_closed(wiki, settings, spelling):
    wiki.set(settings)
    wiki.assert_only_he_cannot_read(f"GET /doku.php?id={spelling}")
    wiki.assert_only_he_cannot_write(f"POST /doku.php {SAVE}&id={spelling}")


@pytest.mark.parametrize(("settings", "route"), READS, ids=short)
def test_he_reads_elsewhere_but_not_her_journal(wiki, settings, route):
    wiki.set(settings)
    wiki.assert_only_he_cannot_read(route)


@pytest.mark.parametrize(("settings", "route"), WRITES, ids=short)
def test_he_writes_elsewhere_but_not_to_her_journal(wiki, settings, route):
    wiki.set(settings)
    wiki.assert_only_he_cannot_write(route)


@pytest.mark.parametrize(
    "target",
    [
        "/_media/user:alice:cat.png",
        "/_detail/user/alice/cat.png",
        "/_export/raw/user/alice",
        "/start%26id=user:alice",
        "/start%26do=media%26delete=user:alice:cat.png",
    ],
)
def test_what_apaches_rewrite_rules_would_read_is_closed(wiki, target):
    wiki.set(REWRITE)
    assert wiki.troll.get(target.replace("alice", "bob")).status_code != 503
    assert_error_page(wiki.troll.get(target))


@pytest.mark.parametrize("page", ["alice", "user:alice2", "wiki:user:alice", "user:"])
def test_a_page_with_a_like_name_is_not_hers(wiki, page):
    saved = wiki.send(wiki.troll, f"POST /doku.php?id={page} {SAVE}-his-own", {})
    assert saved.status_code == 302
    assert "his-own" in wiki.troll.get(f"/doku.php?id={page}&do=export_raw").text


def test_the_remote_api_is_closed_to_him_alone(wiki):
    alice = wiki.journal("alice")
    values = "user:alice:diary", "NEW", "<struct></struct>"
    parameters = "".join(f"<param><value>{value}</value></param>" for value in values)
    call = f"<methodName>wiki.putPage</methodName><params>{parameters}</params>"
    route = f"POST /lib/exe/xmlrpc.php <methodCall>{call}</methodCall>"
    wiki.assert_cannot_write(wiki.troll, route, alice)
    wiki.assert_writes(wiki.carol, route, alice)


def test_the_remembered_login_is_known_without_its_session(wiki):
    remembered = wiki.logged_in("troll", r="1").kept("DW")
    page = wiki.gate.browser(cookies=remembered).get("/doku.php?id=start")
    assert "<bdi>troll</bdi>" in page.text
    troll = wiki.gate.browser(cookies=remembered)
    assert_error_page(troll.get("/doku.php?id=user:alice"))


def test_a_basic_login_is_known(wiki):
    troll = wiki.gate.browser()
    troll.auth = "troll", PASSWORD
    assert_error_page(troll.get("/doku.php?id=user:alice"))
    assert "<bdi>troll</bdi>" in troll.get("/doku.php?id=start").text


def test_who_am_i_waits_for_no_lock_and_leaves_no_trace(wiki):
    carol = wiki.logged_in("carol")
    session = wiki.session_file(carol)
    before = session.read_bytes(), session.stat().st_mtime_ns
    direct = Browser(wiki.url, carol.cookies)
    with session.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        # With another language, DokuWiki checks the password again and renews the login.
        for language in None, "fr":
            answer = direct.get("/quietgate.php", headers={"Accept-Language": language})
            assert answer.json() == {"user": "carol"}
            assert cookies_set_by(answer) == []
    assert (session.read_bytes(), session.stat().st_mtime_ns) == before


def test_a_session_tied_to_language_and_encoding_is_never_renewed(wiki):
    carol = wiki.logged_in("carol")
    carol.headers.update({"Accept-Language": "de,en;q=0.5", "Accept-Encoding": "gzip"})
    carol.get("/doku.php")
    # From here on, DokuWiki's slow check of the password would fail.
    accounts = wiki.folder / "www/conf/users.auth.php"
    before = accounts.read_text()
    accounts.write_text(before.replace("carol:$", "carol:x$"))
    try:
        for _ in range(3):
            # A POST makes the gate ask again.
            page = carol.post("/doku.php")
            assert "<bdi>carol</bdi>" in page.text
            assert cookies_set_by(page) == []
            # Only a visitor whom the gate knows gets the console, and not the wiki.
            console = carol.get("/_blocklist")
            assert "carol" in console.text and "dokuwiki" not in console.text
    finally:
        accounts.write_text(before)


def test_a_site_ban_refuses_his_login(wiki):
    wiki.gate.save_blocklist('users = ["bob"]\n')
    try:
        browser = wiki.gate.browser()
        form = {"do": "login", "u": "BOB", "p": PASSWORD}
        assert_error_page(browser.post("/doku.php", data=form))
    finally:
        wiki.gate.save_blocklist("users = []\n")


def test_she_sees_what_her_ban_covers_in_the_console(wiki):
    alice = wiki.logged_in("alice")
    page = alice.get("/_blocklist")
    assert "Troll" in page.text
    assert "search results" in page.text


def test_a_look_up_needs_the_token(wiki):
    target = "/quietgate.php?lookup=id&id=user:alice"
    for token in {}, {"X-Quietgate-Token": "a guess"}:
        assert wiki.carol.get(target, headers=token).status_code == 400


def test_without_the_script_the_log_says_so(wiki):
    script = wiki.folder / "www/quietgate.php"
    aside = script.rename(script.with_suffix(".off"))
    try:
        # Rewriting takes the missing script for a page's name.
        assert_error_page(wiki.gate.browser().get("/doku.php"))
        wiki.gate.wait_for_log(r"look-up of /quietgate\.php")
    finally:
        aside.rename(script)
