"""The same recipe on a wiki in another language and folder, and on a private one."""

import re

import pytest
from mediawiki import wiki_site
from requests.utils import requote_uri
from support import assert_error_page, wait_for

SECRET = "HerSecret"


@pytest.fixture(scope="module")
def russian(tmp_path_factory):
    """Scripts are under /w, and pages under /wiki/. Алиса has banned Тролль."""
    folder = tmp_path_factory.mktemp("mediawiki")
    with wiki_site(folder, "Other-DB2", language="ru", base="/w") as wiki:
        wiki.alice, wiki.troll = wiki.register("Алиса"), wiki.register("Тролль")
        # The wiki then calls her namespaces by their feminine names.
        wiki.alice.api("options", change="gender=female")
        wiki.alice.write("User:Алиса", SECRET)
        wiki.alice.write("User talk:Алиса/Архив", SECRET)
        wiki.alice.write("Ярлык", "#REDIRECT [[User:Алиса]]")
        wiki.gate.save_journal("Алиса", 'users = ["тролль"]\n')
        yield wiki


@pytest.mark.parametrize(
    "route",
    [
        "/wiki/Участница:Алиса",
        "/wiki/уЧАСТНИК:алиса",
        "/wiki/User:Алиса",
        "/wiki/Обсуждение_участницы:Алиса/Архив",
        "/wiki/Служебная:Экспорт/Участник:Алиса",
        "/wiki/Ярлык",
        "/w/index.php/Участник:Алиса?action=raw",
        "/w/index.php?title=Участник:Алиса&action=edit",
        "/w/index.php?action=raw&title=User:%C0%EB%E8%F1%E0",  # in Windows-1251
        "/wiki/User:%C0%EB%E8%F1%E0?action=raw&title=x",
        "/w/api.php?action=parse&page=Участник:Алиса",
        "/w/rest.php/v1/page/Участник:Алиса",
    ],
)
def test_her_page_is_kept_from_him_by_its_russian_names(russian, route):
    assert SECRET in russian.alice.open(requote_uri(route)).text
    assert_error_page(russian.troll.open(requote_uri(route)))


def test_he_writes_the_article_of_her_name_and_not_her_talk_page(russian):
    troll, before = russian.troll, russian.stored("Алиса")
    edit = requote_uri("/wiki/Алиса?action=edit")
    assert troll.submit(edit, "wpTextbox1", wpTextbox1="Книга").status_code == 302
    assert troll.open(requote_uri("/wiki/Алиса?action=raw")).text == "Книга"
    assert_error_page(
        troll.api("edit", title="Обсуждение участника:Алиса", text="Abuse")
    )
    assert russian.stored("Алиса") == before


def test_a_private_wiki_fails_closed_until_it_lets_the_look_ups_read(tmp_path):
    private = "$wgGroupPermissions['*']['read'] = false;\n"
    with wiki_site(tmp_path, "private", settings=private) as wiki:
        alice, troll = wiki.log_in("Admin"), wiki.register("Troll")
        page = alice.write("User:Admin", SECRET)
        hers = [
            f"/index.php?curid={page['pageid']}",
            f"/index.php?diff={page['newrevid']}",
        ]
        hers.append("/index.php/:user:admin?action=raw")
        for route in hers:
            assert SECRET in troll.open(route).text

        wiki.gate.save_journal("Admin", 'users = ["Troll"]\n')
        for route in [*hers, "/index.php/Main_Page"]:
            assert_error_page(troll.open(route))
            assert alice.open(route).status_code == 200

        lines = re.search(
            r"# A private wiki.*\n((?:#.*\n)+)", wiki.gate.config.read_text()
        )
        with (tmp_path / "LocalSettings.php").open("a") as settings:
            settings.write(lines[1].replace("#", ""))
        wait_for(lambda: troll.open("/index.php/Main_Page").ok, "the rest of the wiki")
        for route in hers:
            assert_error_page(troll.open(route))
        stranger = wiki.visitor()
        stranger.headers["X-Lookup-Token"] = "a guess"
        assert SECRET not in stranger.open(hers[0]).text
