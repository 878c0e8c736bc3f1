"""Real applications: how each is started, and how a person uses it.

Each has the accounts alice (id 1) and troll (id 2).
"""

import re
import sys
from contextlib import contextmanager
from pathlib import Path

from support import Process, free_port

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
