"""Every way to read a page of MediaWiki, from its index.php, api.php and rest.php.

Each is tried three times: by Bob on Alice's page, by Troll on Carol's, and by Troll on hers.
"""

import pytest
from support import assert_error_page

# In a route, {user} is the page's owner, {id} its id, {old} and {new} its revisions.
# {link} is a redirect to it. {other} is a revision of the article Sandbox.
TALK = "User_talk:{user}"
API = "/api.php?format=json&action="
CONTENT = API + "query&prop=revisions&rvprop=content&rvslots=main"

SPELLINGS = [
    "User_talk:{user}",
    "User+talk:{user}",
    "uSER_TALK:{lower}",
    "User_talk%3A{user}",
    ":User_talk:{user}",
    "_:_User__talk_:_{user}_",
    "User%C2%A0talk:%E3%80%80{user}",
    "User%A0talk:{user}",
    "Us%E2%80%8Eer_talk:{user}%E2%80%AC",
    "User_talk:{user}%23top",
    "User_talk:{user}%23%7CSandbox",
    "User_talk:{user}%23%26%230%3B",
    ":User_talk:{user}%23/%26%23xFFFD%3B",
]
# index.php takes no entity in a title.
API_SPELLINGS = ["User_talk%26%2358%3B{user}", "User%26nbsp%3Btalk:{user}"]

PAGES = [
    "/index.php?title=User:{user}",
    "/index.php?title=User:{user}/Diary/2020",
    "/index.php?title=User_talk:{user}/Archive",
    "/index.php/User:{user}/Diary/2020",
    "/index.php/User%3A{user}%2FDiary%2F2020",
    "/index.php/:user_talk:{lower}?action=raw",
    "/index.php/:User_talk:{user}%23%26%230%3B?action=raw",
    "/index.php/:User_talk:{user}%23/%26%230%3B?action=raw",
    "/index.php/User%A0talk:{user}?title=Sandbox&action=raw",
    f"/index.php?title%00x=:{TALK}&action=raw",
    f"/?title={TALK}",
    f"/index.php?title=Sandbox&title=:{TALK}",
    f"/index.php?+title=:{TALK}&action=raw",
    *(f"/index.php?action=raw&title={spelling}" for spelling in SPELLINGS),
    f"/index.php?title={TALK}&action=edit",
    f"/index.php?title={TALK}&action=render",
    f"/index.php?title={TALK}&action=history&feed=atom",
    f"/index.php?search={TALK}",
    f"/index.php?title=New&action=edit&preload={TALK}",
    f"/index.php?title=New&action=edit&editintro={TALK}",
    "/index.php?title=New&action=edit&preload={link}",
]
IDS = [
    "/index.php?curid={id}",
    "/index.php?title=Sandbox&curid=00{id}",
    "/index.php?oldid={old}abc",
    "/index.php?oldid={old}",
    "/index.php?title=Sandbox&oldid=%2B{old}",
    "/index.php?oldid={old}0e-1",
    "/index.php?oldid=%20{old}.9",
    "/index.php?oldid={old}&direction=next",
    "/index.php?title=Sandbox&oldid={old}&action=raw",
    "/index.php?title=Sandbox&oldid={old}&action=edit",
    "/index.php?diff={new}",
    "/index.php?diff=prev&oldid={new}",
    "/index.php?diff={new}&oldid=prev",
    "/index.php?title=Sandbox&oldid={other}&diff={new}",
]
REDIRECTS = [
    "/index.php?title={link}",
    "/index.php/{link}",
    "/index.php?title={link}%23%26%230%3B",
    "/index.php?curid={link_id}",
    "/index.php?title={link}_to_moved",
    "/index.php?curid={moved_link_id}",
    "/index.php?title=User:{user}/Moved&redirect=no",
    API + "parse&page={link}&redirects",
    API + "parse&pageid={link_id}&redirects",
    CONTENT + "&titles={link}&redirects",
]
SPECIAL_PAGES = [
    f"/index.php?title=Special:Export/{TALK}",
    f"/index.php/special:eXport/:{TALK}",
    f"/index.php?title=Special:Export/{TALK}%23%26%230%3B",
    f"/index.php/Special:Export/{TALK}%23%26%230%3B",
    f"/index.php?title=Special:Export&pages={TALK}",
    f"/index.php?title=Special:Export&pages=Sandbox%23%0D%0A%09{TALK}%0D%0AMain_Page",
    f"/index.php/Special:MyLanguage/{TALK}",
    "/index.php/Special:MyLanguage/{link}",
    f"/index.php/Special:EditPage/{TALK}",
    f"/index.php/Special:ComparePages?page1=Sandbox&page2={TALK}",
    f"/index.php/Special:ComparePages?page1={TALK}&page2=Sandbox",
    "/index.php/Special:ComparePages?rev1={old}&rev2={other}",
    "/index.php/Special:ComparePages?rev1={other}&rev2={old}",
    "/index.php/Special:Diff/{other}/{new}",
    "/index.php/Special:PermanentLink/{old}",
    "/index.php/Special:Redirect/page/{id}",
    "/index.php/Special:Redirect/revision/{old}",
]
ACTION_API = [
    f"{CONTENT}&titles={TALK}",
    f"{CONTENT}&titles=Sandbox%7C{TALK}%7CMain_Page",
    f"{CONTENT}&titles=%1FSandbox%1F{TALK}",
    *(f"{CONTENT}&titles={spelling}" for spelling in API_SPELLINGS),
    CONTENT + "&pageids=1%7C{id}",
    CONTENT + "&revids={other}%7C{old}",
    CONTENT + "&revids=%1F{other}%1F{old}",
    API + "query&prop=revisions&titles=Sandbox&rvdiffto={new}",
    f"{API}query&prop=extracts&titles={TALK}",
    f"{API}query&export&titles={TALK}",
    f"{API}parse&page={TALK}",
    API + "parse&pageid={id}",
    API + "parse&oldid={old}",
    f"{API}compare&fromtitle={TALK}&totitle=Sandbox",
    f"{API}compare&fromtitle=Sandbox&totitle={TALK}",
    API + "compare&fromid={id}&toid=1",
    API + "compare&fromid=1&toid={id}",
    API + "compare&fromrev={old}&torev={other}",
    API + "compare&fromrev={other}&torev={old}",
    f"{API}visualeditor&paction=parse&page={TALK}",
    f"{API}visualeditor&paction=wikitext&page={TALK}",
    API + "visualeditor&paction=parse&page=Sandbox&oldid={old}",
    f"{API}visualeditor&paction=wikitext&page=New&preload={TALK}",
    f"{API}visualeditor&paction=metadata&page=New&editintro={TALK}",
]
OTHER_SCRIPTS = [
    f"/rest.php/v1/page/{TALK}",
    "/rest.php/v1/page/%3Auser%3A{lower}%2FDiary%2F2020",
    "/rest.php/v1/page/User_talk%26%2358%3B{user}",
    f"/rest.php/v1/page/{TALK}/html",
    f"/rest.php/v1/page/{TALK}/with_html",
    "/rest.php/v1/revision/{old}",
    "/rest.php/v1/revision/{old}/html",
    "/load.php?modules=user.styles&only=styles&user={user}",
    "/load.php?modules=user.styles&only=styles&user=_{lower}_",
]
# These show no text of the page, but the summaries of its edits.
HISTORIES = [
    f"/index.php?title={TALK}&action=history",
    f"/index.php/Special:PageHistory/{TALK}",
    f"/index.php?title=Special:Log&page={TALK}/Archive",
    f"{API}query&list=recentchanges&rcprop=comment&rctitle={TALK}",
    f"{API}query&list=logevents&letitle={TALK}/Archive",
    f"/rest.php/v1/page/{TALK}/history",
    "/rest.php/v1/revision/{old}/bare",
]
# These name no page, so the gate cannot tell whose they return.
IN_BULK = [
    CONTENT + "&generator=allpages&gapnamespace=3",
    CONTENT + "&generator=prefixsearch&gpssearch=User_talk:Al",
    API + "query&generator=allpages&gapnamespace=3&prop=info%7Cextracts&exintro",
    API + "query&generator=allpages&gapnamespace=3&export",
    API + "query&list=allrevisions&arvuser=Alice&arvprop=ids%7Ccontent&arvlimit=50",
    API + "query&list=allrevisions&arvuser=Alice&arvdifftotext=&arvdir=newer",
    API + "query&list=allrevisions&arvuser=Alice&arvdiffto=1&arvdir=newer",
]


def secret(user):
    return f"SecretOf{user}"


@pytest.fixture(scope="module")
def journals(wiki):
    """Fills the journals of Alice and Carol. Returns what routes need to name each."""
    other = wiki.admin.write("Sandbox", "Sand")["newrevid"]
    # load.php serves the styles of registered users only.
    wiki.register("Carol")

    def fill(user, author):
        def write(title, text=None):
            text = text or f"{secret(user)}."
            edit = author.api("edit", title=title, text=text, summary=secret(user))
            return edit.json()["edit"]

        talk = TALK.format(user=user)
        old = write(talk, f"{secret(user)} at first.")
        new = write(talk)
        for title in ("User:{}", "User:{}/Diary/2020", "User_talk:{}/Archive"):
            write(title.format(user))
        write(f"User:{user}/Moved", f"#REDIRECT [[Sandbox]]\n{secret(user)}")
        styles = f"User:{user}/common.css"
        wiki.admin.write(styles, f".{secret(user)} {{ color: red }}")
        link = f"Shortcut_{old['pageid']}"
        redirect = wiki.admin.write(link, f"#REDIRECT [[{talk}]]")
        moved = wiki.admin.write(f"{link}_to_moved", f"#REDIRECT [[User:{user}/Moved]]")
        return {
            "user": user,
            "lower": user.lower(),
            "other": other,
            "id": old["pageid"],
            "old": old["newrevid"],
            "new": new["newrevid"],
            "link": link,
            "link_id": redirect["pageid"],
            "moved_link_id": moved["pageid"],
        }

    return {"Alice": fill("Alice", wiki.alice), "Carol": fill("Carol", wiki.admin)}


@pytest.mark.parametrize(
    "route",
    PAGES + IDS + REDIRECTS + SPECIAL_PAGES + ACTION_API + OTHER_SCRIPTS + HISTORIES,
)
def test_a_route_keeps_her_page_from_him_alone(wiki, journals, route):
    hers, carols = (route.format(**journals[user]) for user in ("Alice", "Carol"))
    assert secret("Alice") in wiki.bob.open(hers).text
    assert secret("Carol") in wiki.troll.open(carols).text
    response = wiki.troll.open(hers)
    assert secret("Alice") not in response.text
    assert_error_page(response)


@pytest.mark.parametrize("ending", ["abc", ".0", "%7Cx"])
def test_a_page_id_that_the_api_refuses_is_not_taken_for_no_page(
    wiki, journals, ending
):
    route = f"/index.php?curid={journals['Alice']['id']}{ending}"
    assert secret("Alice") in wiki.bob.open(route).text
    assert_error_page(wiki.troll.open(route))


@pytest.mark.usefixtures("journals")
@pytest.mark.parametrize("route", IN_BULK)
def test_he_gets_no_text_in_bulk(wiki, route):
    assert secret("Alice") in wiki.bob.open(route).text
    assert_error_page(wiki.troll.open(route))


@pytest.mark.usefixtures("journals")
@pytest.mark.parametrize("encoding", ["data", "files"])
@pytest.mark.parametrize(
    ("target", "fields"),
    [
        ("/index.php?title=Sandbox", {"title": "User_talk:Alice", "action": "raw"}),
        ("/index.php/Special:Export", {"pages": "Sandbox\r\nUser talk:Alice\r\n"}),
        ("/api.php?action=parse&page=Sandbox", {"page": ":User talk:Alice"}),
        (CONTENT, {"generator": "allpages", "gapnamespace": "3"}),
        (API + "query&generator=allpages&gapnamespace=3", {"export": ""}),
    ],
)
def test_a_body_reads_her_page_no_better(wiki, target, fields, encoding):
    if encoding == "files":
        fields = {name: (None, value) for name, value in fields.items()}
    assert secret("Alice") in wiki.bob.post(target, **{encoding: fields}).text
    assert_error_page(wiki.troll.post(target, **{encoding: fields}))


@pytest.mark.usefixtures("journals")
def test_a_redirect_that_he_has_just_changed_is_followed(wiki):
    wiki.troll.write("Pointer", "#REDIRECT [[User:Carol]]")
    assert secret("Carol") in wiki.troll.open("/index.php/Pointer").text
    wiki.troll.write("Pointer", "#REDIRECT [[User:Alice]]")
    assert_error_page(wiki.troll.open("/index.php/Pointer"))


@pytest.mark.usefixtures("journals")
def test_her_redirect_does_not_carry_her_ban_to_an_article(wiki):
    assert "Sand" in wiki.troll.open("/index.php/Sandbox?action=raw").text


@pytest.mark.usefixtures("journals")
@pytest.mark.parametrize(
    "route",
    [
        API + "parse&contentmodel=wikitext&text=%7B%7BUser:Alice%7D%7D",
        API + "feedrecentchanges&namespace=3&limit=50",
        "/index.php/Special:Contributions/Alice?limit=500",
    ],
)
def test_the_limits_that_the_recipe_states_are_real(wiki, route):
    assert secret("Alice") in wiki.troll.open(route).text
