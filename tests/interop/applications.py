"""Real applications: how each is started, and how a person uses it.

Each has the accounts alice (id 1) and troll (id 2).
"""

import getpass
import re
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

from support import Process, free_port, run

APPS = Path(__file__).parent / "apps"
SECRET = "a secret for these tests only"
PASSWORD = "correct-horse"
IDS = {"alice": "1", "troll": "2"}


class Application:
    """`session` is its `[sites.NAME.session]`, and `bans_by` is "name" or "id"."""

    def __init__(self, url, session, bans_by="name"):
        self.url, self.bans_by = url, bans_by
        self.session = f"[sites.site.session]\n{session}\n"

    def ban_of(self, name):
        """A blocklist."""
        return f'users = ["{IDS[name] if self.bans_by == "id" else name}"]\n'

    def user(self, browser):
        """Whom the application greets on its front page, which must load."""
        page = browser.get("/")
        assert page.status_code == 200
        return re.search(r"Hello, (\w+)", page.text)[1]


class Flask(Application):
    def log_in(self, browser, login, password=PASSWORD):
        return browser.post("/login", data={"login": login, "password": password})

    def log_out(self, browser):
        return browser.post("/logout")


class Django(Application):
    def log_in(self, browser, login, password=PASSWORD):
        assert browser.get("/accounts/login/").status_code == 200
        return self.submit(
            browser, "/accounts/login/", username=login, password=password
        )

    def log_out(self, browser):
        return self.submit(browser, "/accounts/logout/")

    def submit(self, browser, path, **form):
        token = browser.cookies["csrftoken"]
        return browser.post(path, data=form | {"csrfmiddlewaretoken": token})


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


@contextmanager
def python_site(folder, script, *arguments):
    """Runs a script from apps/, and returns its URL."""
    port = free_port()
    command = sys.executable, APPS / script, str(port), *arguments
    with Process(
        folder, *command, env={"SECRET": SECRET, "PASSWORD": PASSWORD}
    ) as site:
        site.wait_for_port(port)
        yield f"http://127.0.0.1:{port}"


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
def wordpress_site(folder, database):
    """Runs a copy of Debian's WordPress, and returns its URL."""
    root, port = folder / "www", free_port()
    # Both of these lead to the machine's own settings.
    own = shutil.ignore_patterns(".htaccess", "wp-config.php")
    shutil.copytree("/usr/share/wordpress", root, ignore=own)
    shutil.copytree(APPS / "wordpress", root, dirs_exist_ok=True)
    php = "php", "-d", f"mysqli.default_socket={database}"
    run(*php, root / "set-up.php", PASSWORD)
    server = "-d", "opcache.enable_cli=1", "-S", f"127.0.0.1:{port}", "-t", root
    with Process(folder, *php, *server) as site:
        site.wait_for_port(port)
        yield f"http://127.0.0.1:{port}"
