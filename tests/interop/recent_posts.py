"""Her recent posts as an owner sees them, and what holds for them on every application."""

import re
from itertools import count

from mediawiki import Form
from support import QUIETGATE, Browser, assert_error_page, run, wait_for

ADDRESSES = (f"2001:db8:{number:x}::1" for number in count(1))
LABEL = r"Visitor \w{4,}"


def with_api_and_proxy(config):
    """An `edit` that adds the admin listener, and believes the tests' X-Forwarded-For."""
    trusting = re.sub(r"(?m)^# (\[client\]|trusted_proxies)", r"\1", config)
    return trusting + '\n[admin]\nlisten = "127.0.0.1:0"\n'


def at(browser, address=None):
    """Moves the browser to that address, or to a new one. Loopback is never autoblocked."""
    browser.address = browser.headers["X-Forwarded-For"] = address or next(ADDRESSES)
    return browser


class Owner:
    """`browser` is logged in as `name`."""

    def __init__(self, gate, name, browser):
        self.scope, self.browser = f"main/{name}", browser
        self.api = Browser(gate.wait_for_log(r"admin listener is on (\S+)")[1])
        token = run(QUIETGATE, "token", "create", name, "-c", gate.config).strip()
        self.api.headers["Authorization"] = f"Bearer {token}"

    def posts(self):
        """Newest first."""
        response = self.api.get("/v1/posts", params={"scope": self.scope, "limit": 200})
        assert response.status_code == 200, response.text
        return response.json()["items"]

    def posts_after(self, action, by=None):
        """Runs `action`, waits for a new post, and returns all that are new, or those `by` a user."""

        def new():
            posts = [post for post in self.posts() if post["id"] not in before]
            return [post for post in posts if by in (None, post["user"])]

        before = {post["id"] for post in self.posts()}
        action()
        return wait_for(new, "a post in her list")

    def posters_after(self, action):
        return [post["user"] or "a visitor" for post in self.posts_after(action)]

    def ban_by_api(self, post):
        response = self.api.post("/v1/bans", json={"post": post["id"]})
        assert response.status_code == 201, response.text

    def ban_in_console(self, post):
        """Presses the poster's Ban button, and sends the form behind it."""
        poster, page = post["user"] or post["visitor"], self.browser.get("/_blocklist")
        button = re.search(
            rf'name="(\w+)" value="([^"]+)" aria-label="Ban {poster}"', page.text
        )
        assert button, page.text
        query = {"scope": self.scope, button[1]: button[2]}
        form = Form.read(self.browser.get("/_blocklist/ban", params=query), button[1])
        response = self.browser.post(
            form.tag["action"],
            data=form.fields | {"action": "ban_poster"},
            headers={"Origin": self.browser.url},
        )
        assert response.status_code < 400, response.text

    def unban(self, post):
        subject = {key: post[key] for key in ("user", "visitor")}
        response = self.api.delete("/v1/bans", params={"scope": self.scope} | subject)
        assert response.status_code == 200, response.text


def assert_she_bans_from_her_list(owner, ban, member, name, visitor, comment, page):
    """A member and a stranger comment, and she bans each from there.

    `visitor()` is a fresh browser, `comment(browser)` comments on `page`, and `ban(post)` bans.
    """
    member, stranger, neighbour = at(member), at(visitor()), at(visitor())
    [his] = owner.posts_after(lambda: comment(member))
    [anonymous] = owner.posts_after(lambda: comment(stranger))
    assert (his["user"], his["visitor"], anonymous["user"]) == (name, None, None)
    assert re.fullmatch(LABEL, anonymous["visitor"])
    assert "2001:db8" not in str(owner.posts())

    for post, poster in (his, member), (anonymous, stranger):
        assert poster.get(page).ok
        ban(post)
        # First, so that only his post can have shown the gate his address.
        private_window = at(visitor(), poster.address)
        wait_for(lambda window=private_window: not window.get(page).ok, "the ban")
        assert_error_page(private_window.get(page))
        assert_error_page(comment(private_window))
        assert_error_page(comment(poster))
        assert private_window.get("/").status_code < 400
        assert neighbour.get(page).ok
        assert at(owner.browser, poster.address).get(page).ok
        owner.unban(post)
        assert poster.get(page).ok and private_window.get(page).ok
