"""Plain PHP, with the table and the route that docs/sessions.md gives.

PHP locks a session from `session_start` until the request ends.
"""

import re
import shutil
from pathlib import Path

import pytest
from applications import APPS
from frameworks import Framework, php_server
from support import assert_error_page

DOCS = Path(__file__).parents[2] / "docs/sessions.md"


@pytest.fixture(scope="module")
def php(tmp_path_factory, serve):
    section = DOCS.read_text().split("\n### PHP\n")[1]
    table = re.search(r"```toml\n\[.*?\]\n(.*?)```", section, re.DOTALL)[1]
    route = re.search(r"```php\n(.*?)```", section, re.DOTALL)[1]
    folder = tmp_path_factory.mktemp("php")
    shutil.copy(APPS / "php/index.php", folder)
    (folder / "whoami.php").write_text(route)
    with serve(folder, *php_server()) as server:
        yield Framework(server, table)


def test_a_large_download_that_starts_a_session_arrives(php, gate_for, download):
    gate = gate_for(php)
    alice, stranger = php.logged_in(gate, "alice"), gate.browser()
    response = stranger.get("/download", stream=True)
    assert response.status_code == 200
    assert "PHPSESSID" in response.cookies
    assert php.user(alice) == "alice"
    assert len(response.content) == download.stat().st_size
    assert php.user(stranger) == "stranger"


def test_a_ban_holds_while_its_user_downloads(php, gate_for):
    gate = gate_for(php)
    troll = php.logged_in(gate, "troll")
    gate.save_blocklist(f"[[ban]]\n{php.ban_of('troll')}posting_only = true\n")
    with troll.get("/download", stream=True) as response:
        assert response.status_code == 200
        assert_error_page(troll.post("/"))


def test_a_banned_user_cannot_log_in(php, gate_for):
    gate = gate_for(php)
    gate.save_blocklist(php.ban_of("troll"))
    assert_error_page(php.log_in(gate.browser(), "troll"))
