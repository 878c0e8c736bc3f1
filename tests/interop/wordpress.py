"""WordPress: how it is started, and how a person uses it."""

import getpass
import re
import shutil
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
from applications import APPS, PASSWORD, Application
from support import Browser, Gate, Process, assert_error_page, free_port, run


class WordPress(Application):
    def log_in(self, browser, login, password=PASSWORD):
        assert browser.get("/wp-login.php").status_code == 200
        form = {"log": login, "pwd": password, "rememberme": "forever", "testcookie": 1}
        return browser.post("/wp-login.php", data=form)

    def log_out(self, browser):
        question = browser.get("/wp-login.php?action=logout")
        if not (nonce := re.search(r"_wpnonce=\w+", question.text)):
            return question
        return browser.get(f"/wp-login.php?action=logout&{nonce[0]}")


class Blog:
    """A blog of several authors, behind a gate.

    A route is "METHOD TARGET [BODY]". `{post}` and the like are filled in from a journal that
    apps/wordpress/fixture.php wrote, `<action>` is the visitor's nonce, and NEW is fresh text.
    """

    def __init__(self, url, gate, plugin):
        self.url, self.gate, self.plugin = url, gate, plugin
        self.troll, self.carol = self.logged_in("troll"), self.logged_in("carol")

    def logged_in(self, login):
        browser = self.gate.browser()
        assert WordPress(self.url, "").log_in(browser, login).status_code == 302
        return browser

    def call(self, function, *arguments, cookies=None):
        """A function of fixture.php, not through the gate."""
        response = Browser(self.url, cookies).post(
            "/fixture.php",
            json={"function": function, "arguments": arguments},
            headers={"Host": self.gate.url.removeprefix("http://")},
        )
        assert response.status_code == 200, response.text
        return response.json()

    def journals(self, first="alice", second="bob"):
        return self.call("write_journals", first, second)

    def send(self, browser, route, journal, headers=None):
        def nonce(found):
            return self.call("wp_create_nonce", found[1], cookies=browser.cookies)

        values = journal | {"site": self.gate.url}
        route = re.sub(r"\{(\w+)\}", lambda found: str(values[found[1]]), route)
        route = re.sub(r"(?<==)<([\w-]+)>", nonce, route)
        method, target, *body = route.replace("NEW", uuid.uuid4().hex).split(" ", 2)
        if method == "MULTIPART":
            parts = [
                (key, (value[1:], b"text") if value[0] == "@" else (None, value))
                for key, value in parse_qsl(body[0])
            ]
            return browser.post(target, files=parts)
        if not body:
            return browser.request(method, target)
        types = {"{": "application/json", "<": "text/xml"}
        kind = types.get(body[0][0], "application/x-www-form-urlencoded")
        headers = {"Content-Type": kind} | (headers or {})
        return browser.request(method, target, data=body[0], headers=headers)

    def reads(self, browser, route, journal):
        response = self.send(browser, route, journal)
        assert "X-Journal" not in response.headers
        # WordPress sends a reader to a post's usual URL.
        if response.status_code == 301:
            response = browser.get(response.headers["Location"][len(browser.url) :])
        return response.status_code == 200 and journal["words"] in response.text

    def writes(self, browser, route, journal, headers=None):
        """The response, and whether the journal changed."""
        before = self.call("stored", journal["user"])
        response = self.send(browser, route, journal, headers)
        return response, self.call("stored", journal["user"]) != before

    def assert_writes(self, browser, route, journal, headers=None):
        response, changed = self.writes(browser, route, journal, headers)
        assert changed, f"{response.status_code} {response.text[-500:]}"
        assert response.status_code < 500

    def assert_cannot_write(self, browser, route, journal, headers=None):
        response, changed = self.writes(browser, route, journal, headers)
        assert not changed
        assert_error_page(response)


@contextmanager
def mariadb(folder):
    """An empty server with no network and no passwords. Returns its Unix socket."""
    (folder / "data" / "wordpress").mkdir(parents=True)
    socket = folder / "socket"
    with Process(
        folder,
        "mariadbd",
        "--no-defaults",
        f"--user={getpass.getuser()}",
        f"--datadir={folder / 'data'}",
        f"--tmpdir={folder}",
        f"--socket={socket}",
        "--skip-networking",
        "--skip-grant-tables",
        "--innodb-log-file-size=8M",
        "--innodb-flush-log-at-trx-commit=0",
    ) as server:
        server.wait_for_log("ready for connections")
        yield socket


@contextmanager
def wordpress_site(folder):
    """Runs a copy of Debian's WordPress in `folder`/www, and returns its URL."""
    root, port = folder / "www", free_port()
    # Both of these lead to the machine's own settings.
    own = shutil.ignore_patterns(".htaccess", "wp-config.php")
    shutil.copytree("/usr/share/wordpress", root, ignore=own)
    shutil.copytree(APPS / "wordpress", root, dirs_exist_ok=True)
    # A socket's path must be short, and pytest's folders may not be.
    with tempfile.TemporaryDirectory() as short, mariadb(Path(short)) as database:
        php = "php", "-d", f"mysqli.default_socket={database}"
        run(*php, root / "set-up.php", PASSWORD)
        server = "-d", "opcache.enable_cli=1", "-S", f"127.0.0.1:{port}", "-t", root
        # The gate's look-ups come while a request is open.
        workers = {"PHP_CLI_SERVER_WORKERS": "4"}
        with Process(folder, *php, *server, env=workers) as site:
            site.wait_for_port(port)
            yield f"http://127.0.0.1:{port}"


@contextmanager
def blog_behind_recipe(folder, edit=str):
    """`edit` is that of `Gate.from_recipe`."""
    with (
        wordpress_site(folder) as url,
        Gate.from_recipe(folder / "gate", "wordpress", url, edit=edit) as gate,
    ):
        plugin = folder / "www/wp-content/mu-plugins/quietgate.php"
        shutil.copy(gate.folder / "quietgate.php", plugin)
        yield Blog(url, gate, plugin)


@pytest.fixture(scope="session")
def wordpress(tmp_path_factory):
    with wordpress_site(tmp_path_factory.mktemp("wordpress")) as url:
        yield WordPress(url, 'kind = "wordpress"')
