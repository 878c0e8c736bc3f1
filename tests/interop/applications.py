"""What the real applications have in common.

Each has the accounts alice (id 1) and troll (id 2).
"""

import re
from pathlib import Path

from support import write_config

APPS = Path(__file__).parent / "apps"
SECRET = "a secret for these tests only"
PASSWORD = "correct-horse"
IDS = {"alice": "1", "troll": "2"}


class Application:
    """`session` is its `[sites.NAME.session]`, and `bans_by` is "name" or "id"."""

    def __init__(self, url, session, bans_by="name"):
        self.url, self.bans_by = url, bans_by
        self.session = f"[sites.site.session]\n{session}\n"

    def configure(self, folder, upstream):
        """Writes the gate's files."""
        write_config(folder, upstream, self.session)

    def ban_of(self, name):
        """A blocklist."""
        return f'users = ["{IDS[name] if self.bans_by == "id" else name}"]\n'

    def user(self, browser):
        """Whom the application greets on its front page, which must load."""
        page = browser.get("/")
        assert page.status_code == 200
        return re.search(r"Hello, (\w+)", page.text)[1]

    def logged_in(self, gate, name):
        """A new browser, after its user has logged in."""
        browser = gate.browser()
        assert self.log_in(browser, name).status_code == 302
        assert self.user(browser) == name
        return browser
