"""WordPress: how it is started, and how a person uses it."""

import getpass
import re
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from applications import APPS, PASSWORD, Application
from support import Process, free_port, run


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


@pytest.fixture(scope="session")
def wordpress(tmp_path_factory):
    with wordpress_site(tmp_path_factory.mktemp("wordpress")) as url:
        yield WordPress(url, 'kind = "wordpress"')
