"""MediaWiki's recipe: names, logins, and what a ban leaves alone."""

import json
import re
import struct
import zlib
from urllib.parse import quote

import pytest
from applications import PASSWORD
from mediawiki import Form
from support import QUIETGATE, assert_error_page, run, wait_for

API = "/api.php?format=json&action="
HER_TALK = "/index.php?title=User_talk:Alice&action=edit"


def assert_cannot_comment(wiki, user, owner):
    before = wiki.stored(owner)
    assert_error_page(user.api("edit", title=f"User talk:{owner}", appendtext="Abuse"))
    assert wiki.stored(owner) == before


def log_in_as_bot(wiki, name):
    password = "0123456789abcdefghijklmnopqrstuv"
    options = "--appid", "tool", "--grants", "basic,editpage,createeditmovepage"
    wiki.maintain("createBotPassword.php", *options, name, password)
    bot = wiki.visitor()
    token = bot.token("login")
    bot.api("login", lgname=f"{name}@tool", lgpassword=password, lgtoken=token)
    return wiki.visitor(bot.kept("our_wiki_BPsession"))


def test_an_owner_with_a_space_in_her_name_bans_in_the_console(wiki):
    mary, troll = wiki.register("Mary Ann"), wiki.register("Troll Face")
    troll.write("User talk:Mary Ann", "Hello")
    assert "does not hide what you wrote" in mary.get("/_blocklist").text
    form = Form.read(mary.get("/_blocklist"), "who")
    assert form.send(mary, who="Troll_Face", action="ban").status_code < 400

    # MARY ANN is another account, with a journal of her own.
    shouter = wiki.register("MARY ANN")
    own = Form.read(shouter.get("/_blocklist"), "who")
    lift = {"csrf": own.fields["csrf"], "user": "Troll_Face", "action": "unban"}
    for owner in ("Mary_Ann", "MARY_ANN"):
        shouter.post(f"/_blocklist?scope=main/{owner}", data=lift)
    troll.write("User talk:MARY ANN", "Hello")

    before = wiki.stored("Mary Ann")
    for name in (
        "Mary Ann",
        "Mary_Ann",
        "mary Ann",
        "Mary__Ann",
        "Mary_Ann_",
        "Mary&#32;Ann",
    ):
        assert_error_page(troll.api("edit", title=f"User talk:{name}", text="Abuse"))
    assert wiki.stored("Mary Ann") == before

    lift["csrf"] = form.fields["csrf"]
    mary.post("/_blocklist?scope=main/Mary_Ann", data=lift)
    troll.write("User talk:Mary__Ann", "Sorry")


def test_a_bot_password_is_judged_as_its_user(wiki):
    bot = log_in_as_bot(wiki, "Troll")
    assert bot.name == "Troll"
    bot.write("Written by a bot", "Text")
    assert_cannot_comment(wiki, bot, "Alice")


def test_the_bot_password_of_another_account_hides_no_login(wiki):
    """api.php prefers the bot's session, and index.php ignores it."""
    cookies = log_in_as_bot(wiki, "Bob").kept("our_wiki_BPsession")
    troll = wiki.visitor(cookies + wiki.log_in("Troll").kept("our_wiki"))
    assert '"wgUserName":"Troll"' in troll.open("/index.php/Main_Page").text
    assert_error_page(troll.open(HER_TALK))


@pytest.mark.parametrize(
    "cookies",
    [["_session", "UserID"], ["UserID", "Token"]],
    ids=["session", "remembered"],
)
def test_each_kind_of_login_cookie_is_judged_alone(wiki, cookies):
    jar = wiki.log_in("Troll", wpRemember="1")
    cookies = [cookie for name in cookies for cookie in jar.kept(f"our_wiki{name}")]
    assert wiki.visitor(cookies).name == "Troll"
    assert_error_page(wiki.visitor(cookies).open(HER_TALK))


def test_a_visitor_who_is_not_logged_in_reads_and_writes_her_page(wiki):
    visitor = wiki.visitor()
    before = wiki.stored("Alice")
    visitor.submit(
        HER_TALK + "&section=new", "wpTextbox1", wpTextbox1="Hi", wpSummary="Hi"
    )
    assert wiki.stored("Alice") != before
    # The edit began a session, in which the wiki calls her by her address.
    assert visitor.name == "127.0.0.1"
    cookie = "; ".join(f"{name}={value}" for name, value in visitor.cookies.items())
    explain = "explain", "-c", wiki.gate.config, "--json", "--cookie", cookie
    assert json.loads(run(QUIETGATE, *explain, wiki.gate.url))["user"] is None


def test_a_ban_from_the_site_refuses_the_login(wiki):
    pest = wiki.register("Pest")
    wiki.gate.save_blocklist('users = ["pest"]\n')
    assert_error_page(pest.open("/index.php/Main_Page"))
    again = wiki.visitor()
    login = "/index.php?title=Special:UserLogin"
    assert_error_page(again.submit(login, "wpName", wpName="pest", wpPassword=PASSWORD))


def test_the_first_administrator_has_a_journal_too(wiki):
    wiki.gate.save_journal("Admin", 'users = ["Troll"]\n')
    assert_cannot_comment(wiki, wiki.troll, "Admin")


@pytest.mark.parametrize(
    "title",
    [
        "Alice",
        "Talk:Alice",
        "Category:Alice",
        "User:Troll/Alice",
        "User talk:Alice2",
        "User talk:Alice Smith",
        "User talk:Alice.json",
        "User talk:ALICE",
        "1984: Café & 100% more; why?/a/b/c",
    ],
)
def test_he_edits_a_page_that_only_resembles_hers(wiki, title):
    path = "/index.php/" + quote(title.replace(" ", "_"), safe=":/;")
    for text in ("First", "Second"):
        saved = wiki.troll.submit(f"{path}?action=edit", "wpTextbox1", wpTextbox1=text)
        assert saved.status_code == 302
        assert wiki.troll.open(f"{path}?action=raw").text == text


@pytest.mark.parametrize(
    "route",
    [
        "/",
        "/index.php/Special:Watchlist",
        "/index.php/Special:RecentChanges?from=20200101000000",
        "/index.php/Special:Preferences",
        "/index.php/Special:Contributions/Troll",
        "/index.php/Special:AllPages?from=A&to=Z",
        "/index.php?search=Main+text&fulltext=1",
        "/index.php?title=Main_Page&diff=cur&oldid=prev",
        "/index.php?title=Main_Page&diff=0&oldid=",
        "/load.php?modules=user.styles&only=styles&user=Troll",
        "/rest.php/v1/search/title?q=Ma",
        API + "opensearch&search=Ma",
        API + "query&list=watchlist",
        # VisualEditor's searches for links, templates and pictures.
        API
        + "query&generator=prefixsearch&gpssearch=Ma&prop=info%7Cpageprops&redirects",
        API + "templatedata&generator=prefixsearch&gpssearch=Ma&gpsnamespace=10",
        API + "query&generator=search&gsrsearch=Ma&gsrnamespace=6&prop=imageinfo",
        API + "query&prop=extracts&titles=" + "%7C".join(f"{n}_BC" for n in range(50)),
        API + "query&prop=info&titles=Not%5Bvalid",
    ],
)
def test_he_uses_the_rest_of_the_wiki_as_before(wiki, route):
    response = wiki.troll.open(route)
    assert response.status_code == 200
    assert "MediaWiki-API-Error" not in response.headers


def test_ordinary_reading_raises_no_warning(wiki):
    for number in range(12):
        assert wiki.troll.open(f"/index.php/No_page_{number}").status_code == 404
    assert "warning" not in wiki.gate.log


def test_he_saves_a_long_page_that_mentions_hers(wiki):
    text = "title=User_talk:Alice&curid=1 " * 10_000 + "[[User:Alice]]"
    wiki.troll.submit("/index.php/Long?action=edit", "wpTextbox1", wpTextbox1=text)
    assert wiki.troll.open("/index.php/Long?action=raw").text == text
    page = {
        "title": "Longer",
        "source": text,
        "comment": "",
        "token": wiki.troll.token(),
    }
    assert wiki.troll.post("/rest.php/v1/page", json=page).json()["source"] == text


def test_he_uploads_a_picture(wiki):
    def chunk(kind, data):
        checksum = zlib.crc32(kind + data)
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum)

    rows = b"".join(b"\0" + bytes(range(256)) for _ in range(1000))
    picture = (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", 256, 1000, 8, 0, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(rows, level=0))
        + chunk(b"IEND", b"")
    )
    upload = {"wpDestFile": "Alice.png", "wpUploadFile": ("Alice.png", picture)}
    wiki.troll.submit("/index.php/Special:Upload", "wpDestFile", wpUpload="1", **upload)
    [stored] = (wiki.folder / "images").glob("?/??/Alice.png")
    assert stored.read_bytes() == picture


# The API's parameters that look as if they named a page, and that the recipe leaves alone.
UNCOVERED = {
    "where a list of titles starts or ends": """
        acfrom acto adrfrom adrto affrom afto aifrom aito alfrom alto amfrom amto apfrom apto
        arfrom arto atfrom atto aufrom auto drfrom drto fafrom fato wrfromtitle wrtotitle""",
    "pages that link to this one, or a filter on links": """
        bltitle blpageid cmtitle cmpageid eititle eipageid iutitle iupageid iwbltitle iwtitle
        lbltitle lltitle pltitles""",
    "only a context for parsing or checking": """
        amtitle iibadfilecontexttitle inlinkcontext tbtitle pagerestrictions""",
    "only a revision's time": "rvstartid rvendid torevid newerthanrevid",
    "a log entry or a recent change": "logid rcid afllogid afltitle",
    "part of an import, which is refused whole": "interwikipage rootpage",
    "the id of something else": """
        abfstartid abfendid bkids captchaid fileids gaids id ids requestid ucuserids userid
        ususerids""",
    "no name at all": "sectiontitle pagesetmodule",
}


def test_each_api_parameter_that_names_a_page_is_covered_or_knowingly_left(wiki):
    listing = wiki.admin.api("paraminfo", modules="main|**").json()["paraminfo"]
    suspect = r"title|page|rev$|ids?$|^from$|^to$|target|diffto$|undo|^preload$|intro$"
    parameters = {
        module["prefix"] + parameter["name"]
        for module in listing["modules"]
        for parameter in module["parameters"]
        if parameter["type"] == "title"
        or parameter["type"] in ("string", "integer")
        and re.search(suspect, parameter["name"])
    }
    covered = re.findall(r'"\?(\w+)=(?:\{id\}|\*)"', wiki.gate.config.read_text())
    assert parameters - set(covered) == set(" ".join(UNCOVERED.values()).split())


# It leaves warnings in the log of the shared gate, so it comes last.
def test_a_plain_list_bans_by_name_and_by_link_and_its_slip_is_named(wiki):
    names = ("Rose Lee", "Loud Mouth", "Pesky", "Kindly")
    _, loud, pesky, kind = (wiki.register(name) for name in names)
    file = wiki.gate.folder / "journals" / "Rose Lee.txt"
    link = f"{wiki.gate.url}/index.php?title=User:Pesky"
    wiki.gate.save(file, f"Loud Mouth\n{link}\nKindly is my friend\n")
    for troll in (loud, pesky):
        assert_error_page(troll.api("edit", title="User talk:Rose Lee", text="Abuse"))
    kind.write("User talk:Rose Lee", "Hello")

    problems = file.with_suffix(".problems")
    wait_for(problems.exists, "her problems file")
    assert "line 3: `Kindly is my friend` bans nobody" in problems.read_text()
    assert "line 1" not in problems.read_text()
    wiki.gate.save(file, "Loud Mouth\n")
    wait_for(lambda: not problems.exists(), "it to go")
    pesky.write("User talk:Rose Lee", "Sorry")
