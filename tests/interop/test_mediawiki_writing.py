"""Every way to change a page of MediaWiki, judged by what its database holds afterwards.

Each is tried three times: by Troll on Alice's page, by Bob on hers, and by Troll on Carol's.
"""

from itertools import count
from urllib.parse import quote

import pytest
from mediawiki import Form, User
from support import assert_error_page

# A route is a target and a body. In both, {page} is a page of the journal, {id} its id, and
# {old} and {new} its revisions, the last by Alice. {free} is an unused title in the journal,
# and {name} the same with no namespace. {link} is a redirect to {page}.
# {spare} is an article, and {draft} a subpage of Troll's.
COMMENT = {
    "action": "submit",
    "section": "new",
    "wpSummary": "Listen",
    "wpTextbox1": "Abuse",
    "wpEditToken": "{token}",
    "wpUnicodeCheck": "ℳ𝒲♥𝓊𝓃𝒾𝒸ℴ𝒹ℯ",
    "wpUltimateParam": "1",
}
CONFIRM = {"wpEditToken": "{token}"}
MOVE = "/index.php?title=Special:MovePage&action=submit"
MOVE_IN = CONFIRM | {"wpOldTitle": "{spare}"}
FORMS = {
    "comment": ("/index.php?title={page}&action=submit", COMMENT),
    "new subpage": ("/index.php?title={free}", COMMENT),
    "title in the path": ("/index.php/:{page}", COMMENT),
    "title in the body": ("/index.php?title={spare}", COMMENT | {"title": ":{page}"}),
    "title with a broken entity": ("/index.php?title=:{free}%26%23x5b%3B", COMMENT),
    "page id": ("/index.php?title=Main_Page", COMMENT | {"curid": "{id}"}),
    "revision id": ("/index.php?title=Main_Page", COMMENT | {"oldid": "{new}"}),
    "undo": (
        "/index.php?title={page}&action=mcrundo&undo={new}&undoafter={old}",
        CONFIRM | {"wpSave": "1"},
    ),
    "rollback": (
        "/index.php?curid={id}&action=rollback",
        {"from": "Alice", "token": "{rollback_token}"},
    ),
    "delete": ("/index.php?curid={id}&action=delete", {"wpEditToken": "{delete_form}"}),
    "protect": (
        "/index.php?curid={id}&action=protect",
        {"wpEditToken": "{protect_form}", "mwProtect-level-edit": "sysop"},
    ),
    "content model": (
        "/index.php/Special:ChangeContentModel",
        CONFIRM
        | {"pagetitle": "{page}", "model": "text", "reason": "Why not"}
        | {"wpFormIdentifier": "modelform"},
    ),
    "move out": (
        MOVE,
        CONFIRM
        | {"wpOldTitle": "{page}", "wpNewTitleNs": "0", "wpNewTitleMain": "Out {id}"},
    ),
    "move out by the path": (
        "/index.php/Special:MovePage/{page}?action=submit",
        CONFIRM | {"wpNewTitleNs": "0", "wpNewTitleMain": "Out {id}"},
    ),
    "move in": (MOVE, MOVE_IN | {"wpNewTitleNs": "3", "wpNewTitleMain": "{name}"}),
    "move in from a page in the same namespace": (
        MOVE,
        CONFIRM | {"wpOldTitle": "{draft}", "wpNewTitleMain": "{name}"},
    ),
    "move in by the full title": (
        MOVE,
        MOVE_IN | {"wpNewTitleNs": "0", "wpNewTitleMain": "{free}"},
    ),
    "merge": (
        "/index.php/Special:MergeHistory?action=submit",
        CONFIRM
        | {"targetID": "{spare_id}", "destID": "{id}", "merge": "1", "submitted": "1"},
    ),
}
ACTION_API = {
    "edit": {"action": "edit", "title": "{page}", "text": "Abuse"},
    "edit by id": {"action": "edit", "pageid": "{id}", "appendtext": "Abuse"},
    "edit with an entity": {"action": "edit", "title": "Us&#101;r:{name}", "text": "A"},
    "edit through a redirect": {
        "action": "edit",
        "title": "{link}",
        "redirect": "1",
        "appendtext": "Abuse",
    },
    "edit through a redirect's id": {
        "action": "edit",
        "pageid": "{link_id}",
        "redirect": "1",
        "appendtext": "Abuse",
    },
    "undo": {"action": "edit", "pageid": "{id}", "undo": "{new}"},
    "rollback": {
        "action": "rollback",
        "title": "{page}",
        "user": "Alice",
        "token": "{rollback_token}",
    },
    "move out": {"action": "move", "from": "{page}", "to": "Out {id}"},
    "move out by id": {"action": "move", "fromid": "{id}", "to": "Out {id}"},
    "move in": {"action": "move", "from": "{spare}", "to": "{free}"},
    "merge": {"action": "mergehistory", "from": "{spare}", "toid": "{id}"},
    "delete": {"action": "delete", "pageid": "{id}"},
    "protect": {"action": "protect", "title": "{page}", "protections": "edit=sysop"},
    "content model": {
        "action": "changecontentmodel",
        "pageid": "{id}",
        "model": "text",
        "summary": "Why not",
    },
    "VisualEditor": {
        "action": "visualeditoredit",
        "paction": "save",
        "page": "{free}",
        "html": "<p>Abuse</p>",
    },
}
REST = {
    "create": ("POST", "/rest.php/v1/page", {"title": "{free}"}),
    "put": ("PUT", "/rest.php/v1/page/{free}", {}),
}
NUMBERS = count()


class Page:
    """A fresh page in the journal of `owner`. What a route names of it is made on demand."""

    def __init__(self, wiki, owner):
        number = next(NUMBERS)
        self.wiki, self.owner, self.user = wiki, owner, None
        self.facts = {"name": f"{owner}/Free_{number}"}
        self.facts["free"] = f"User_talk:{owner}/Free_{number}"
        self.titles = {
            "spare": f"Spare_{number}",
            "page": f"User_talk:{owner}/Page_{number}",
            "draft": f"User:Troll/Draft_{number}",
            "link": f"Link_{number}",
        }

    def __getitem__(self, key):
        if key.endswith("token"):
            return self.user.token("rollback" if key == "rollback_token" else "csrf")
        if key.endswith("_form"):
            # The token of a form that was opened before the ban, so past the gate.
            direct = User(self.wiki.url, "", self.user.cookies)
            action = key.removesuffix("_form")
            form = direct.get(f"/index.php?curid={self['id']}&action={action}")
            return Form.read(form, "wpEditToken").fields["wpEditToken"]
        if key not in self.facts:
            self.make(
                "page" if key in ("id", "old", "new") else key.removesuffix("_id")
            )
        return self.facts[key]

    def make(self, kind):
        title = self.facts[kind] = self.titles[kind]
        text = f"#REDIRECT [[{self['page']}]]" if kind == "link" else "First"
        first = self.wiki.admin.write(title, text)
        self.facts[f"{kind}_id"] = first["pageid"]
        if kind == "page":
            new = self.wiki.alice.write(title, "Second")["newrevid"]
            self.facts |= {"id": first["pageid"], "old": first["newrevid"], "new": new}

    def request(self, user, method, target, fields, encoding):
        """Returns the response, and whether the journal changed."""
        self.user = user
        fields = {name: value.format_map(self) for name, value in fields.items()}
        if encoding == "files":
            fields = {name: (None, value) for name, value in fields.items()}
        if method == "PUT":
            target = target.replace("{free}", quote(self["free"], safe=""))
        target = target.format_map(self)
        before = self.wiki.stored(self.owner)
        response = user.request(method, target, **{encoding: fields})
        return response, self.wiki.stored(self.owner) != before


def assert_stops_him_alone(wiki, *route):
    hers = Page(wiki, "Alice")
    refused, changed = hers.request(wiki.troll, *route)
    assert not changed
    for user, page in ((wiki.bob, hers), (wiki.troll, Page(wiki, "Carol"))):
        response, changed = page.request(user, *route)
        assert changed, response.text
    assert_error_page(refused)


@pytest.mark.parametrize("route", FORMS)
def test_a_form_keeps_him_alone_from_changing_her_journal(wiki, route):
    assert_stops_him_alone(wiki, "POST", *FORMS[route], "data")


@pytest.mark.parametrize("route", ACTION_API)
def test_the_api_keeps_him_alone_from_changing_her_journal(wiki, route):
    fields = {"format": "json", "token": "{token}"} | ACTION_API[route]
    assert_stops_him_alone(wiki, "POST", "/api.php", fields, "data")


@pytest.mark.parametrize("route", REST)
def test_rest_keeps_him_alone_from_changing_her_journal(wiki, route):
    method, target, fields = REST[route]
    fields = {"source": "Abuse", "comment": "", "token": "{token}"} | fields
    assert_stops_him_alone(wiki, method, target, fields, "json")


@pytest.mark.parametrize("encoding", ["data", "files"])
def test_her_title_is_found_after_a_long_text(wiki, encoding):
    fields = {"action": "edit", "text": "Abuse. " * 20_000, "token": "{token}"}
    fields |= {"format": "json", "title": ":{free}"}
    assert_stops_him_alone(wiki, "POST", "/api.php", fields, encoding)


def test_he_cannot_save_a_form_that_he_opened_before_the_ban(wiki):
    page = wiki.troll.open("/index.php?title=User_talk:Dora&action=edit")
    form = Form.read(page, "wpTextbox1")
    wiki.gate.save_journal("Dora", 'users = ["Troll"]\n')
    assert_error_page(form.send(wiki.troll, wpTextbox1="Abuse"))
    assert not wiki.stored("Dora")
    wiki.gate.save_journal("Dora", "users = []\n")
    assert form.send(wiki.troll, wpTextbox1="Sorry").status_code == 302
    assert wiki.stored("Dora")


def test_he_cannot_use_the_move_that_joins_a_title_from_two_fields(wiki):
    fields = MOVE_IN | {"prefix": "User_", "wpNewTitle": "talk:{name}"}
    page = Page(wiki, "Alice")
    response, changed = page.request(wiki.troll, "POST", MOVE, fields, "data")
    assert not changed
    assert_error_page(response)
    assert page.request(wiki.bob, "POST", MOVE, fields, "data")[1]


def test_a_posting_only_ban_lets_him_read_and_follow_a_rollback_link(wiki):
    page = Page(wiki, "Erin")
    assert page["id"]
    wiki.gate.save_journal("Erin", '[[ban]]\nuser = "Troll"\nposting_only = true\n')
    assert wiki.troll.open(f"/index.php?curid={page['id']}&action=raw").text == "Second"
    response, changed = page.request(wiki.troll, "POST", *FORMS["page id"], "data")
    assert not changed
    assert_error_page(response)
    # The recipe states this limit: the link is a GET.
    assert page.request(wiki.troll, "GET", *FORMS["rollback"], "params")[1]


def test_he_cannot_import_a_page(wiki):
    dump = """<mediawiki version="0.11"><page><title>User:Alice/Imported</title><revision>
        <timestamp>2020-01-01T00:00:00Z</timestamp><text>Abuse</text>
        </revision></page></mediawiki>"""
    upload = {"files": {"xml": ("dump.xml", dump)}, "interwikiprefix": "old"}
    before = wiki.stored("Alice")
    assert_error_page(wiki.troll.api("import", **upload))
    assert wiki.stored("Alice") == before
    wiki.bob.api("import", **upload)
    assert wiki.stored("Alice") != before
