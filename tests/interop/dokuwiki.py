"""DokuWiki: how it is started, and how a person uses it."""

import json
import os
import re
import shutil
import uuid
from contextlib import contextmanager
from urllib.parse import parse_qsl

from applications import APPS, PASSWORD
from support import Gate, Process, assert_error_page, free_port, run

USERS = ["alice", "bob", "carol", "troll"]
DATA = "attic cache index locks log media media_attic media_meta meta pages tmp"
OLD = 1_600_000_000


class Wiki:
    """A wiki behind a gate.

    A route is "METHOD TARGET [BODY]". `{name}` is a journal's owner, `{sectok}` the visitor's
    token against forgery, and NEW is fresh text.
    """

    def __init__(self, folder, url, gate):
        self.folder, self.url, self.gate = folder, url, gate
        self.data = folder / "www/data"
        self.troll, self.carol = self.logged_in("troll"), self.logged_in("carol")

    def logged_in(self, name, **form):
        browser = self.gate.browser()
        form |= {"do": "login", "u": name, "p": PASSWORD}
        assert browser.post("/doku.php", data=form).status_code == 302
        browser.sectok = re.search(r"sectok=(\w+)", browser.get("/doku.php").text)[1]
        return browser

    def set(self, settings):
        (self.folder / "www/conf/settings.json").write_text(json.dumps(settings))

    def journal(self, name):
        """Writes that user's pages and a file, with older revisions."""
        words = f"words{uuid.uuid4().hex}"
        for file in (
            *(f"pages/user/{name}{page}.txt" for page in ("", "/start", "/diary")),
            f"pages/user/{name}/{words}.txt",
            f"attic/user/{name}/diary.{OLD}.txt",
            f"media/user/{name}/{words}.pdf",
            f"media_attic/user/{name}/{words}.{OLD}.pdf",
        ):
            path = self.data / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{words} in {path.parts[-4]} {len(file)}\n")
            os.utime(path, (OLD + 1, OLD + 1))
        # DokuWiki would take its rendered copies for fresh, and its log for newer.
        for stale in self.data / "cache", self.data / "meta/user":
            shutil.rmtree(stale, ignore_errors=True)
            stale.mkdir()
        return {"name": name, "NAME": name.upper(), "words": words}

    def stored(self, journal):
        """The journal's pages, files, subscribers and drafts."""
        name = journal["name"]
        patterns = [f"pages/user/{name}.txt", f"meta/user/{name}/*.mlist"]
        patterns += [f"{kind}/user/{name}/*.*" for kind in ("pages", "media")]
        files = [file for pattern in patterns for file in self.data.glob(pattern)]
        drafts = self.data.glob("cache/*/*.draft")
        files += [file for file in drafts if f"user:{name}:" in file.read_text()]
        return {file: file.read_bytes() for file in files}

    def send(self, browser, route, journal):
        route = route.format(sectok=browser.sectok, **journal)
        method, target, *body = route.replace("NEW", uuid.uuid4().hex).split(" ", 2)
        if method == "MULTIPART":
            parts = [
                (key, (value[1:], b"a file") if value[0] == "@" else (None, value))
                for key, value in parse_qsl(body[0])
            ]
            return browser.post(target, files=parts)
        if method == "RAW":
            headers = {"Content-Type": "application/octet-stream"}
            return browser.post(target, data=b"a file", headers=headers)
        headers = {"Content-Type": "application/x-www-form-urlencoded"} if body else {}
        return browser.request(method, target, data="".join(body), headers=headers)

    def assert_only_he_cannot_read(self, route):
        alice, bob = self.journal("alice"), self.journal("bob")
        assert bob["words"] in self.send(self.troll, route, bob).text
        assert_error_page(self.send(self.troll, route, alice))
        assert alice["words"] in self.send(self.carol, route, alice).text

    def assert_writes(self, browser, route, journal):
        before = self.stored(journal)
        response = self.send(browser, route, journal)
        assert self.stored(journal) != before, response.text[-500:]
        assert response.status_code < 400

    def assert_cannot_write(self, browser, route, journal):
        before = self.stored(journal)
        response = self.send(browser, route, journal)
        assert self.stored(journal) == before
        assert_error_page(response)

    def assert_only_he_cannot_write(self, route):
        alice, bob = self.journal("alice"), self.journal("bob")
        self.assert_writes(self.troll, route, bob)
        self.assert_cannot_write(self.troll, route, alice)
        self.assert_writes(self.carol, route, alice)

    def session_file(self, browser):
        return self.folder / "sessions" / f"sess_{browser.cookies['DokuWiki']}"


@contextmanager
def dokuwiki_site(folder):
    """Runs a copy of Debian's DokuWiki in `folder`/www, and returns its URL."""
    root, port = folder / "www", free_port()
    # These lead to the machine's own settings, or only its web server may read them.
    own = ".htaccess", "preload.php", "testing", "local.php", "*.auth.php", "farm"
    ignore = shutil.ignore_patterns(*own)
    shutil.copytree("/usr/share/dokuwiki", root, ignore=ignore)
    shutil.copytree("/etc/dokuwiki", root / "conf", ignore=ignore)
    shutil.copytree(APPS / "dokuwiki", root, dirs_exist_ok=True)
    for name in DATA.split():
        (root / "data" / name).mkdir(parents=True)
    (folder / "sessions").mkdir()

    hashed = run("php", "-r", f"echo password_hash('{PASSWORD}', PASSWORD_BCRYPT);")
    accounts = (f"{name}:{hashed}:{name}:{name}@wiki.example:user\n" for name in USERS)
    (root / "conf/users.auth.php").write_text("".join(accounts))
    (root / "conf/acl.auth.php").write_text("* @ALL 1\n* @user 16\n")
    (root / "conf/settings.json").write_text("{}")

    with Process(
        folder,
        *("php", "-d", "opcache.enable_cli=1"),
        *("-d", f"session.save_path={folder / 'sessions'}"),
        # index.php rewrites URLs as DokuWiki's .htaccess does.
        *("-S", f"127.0.0.1:{port}", "-t", root, root / "index.php"),
        # The gate's look-ups come while a request is open.
        env={"PHP_CLI_SERVER_WORKERS": "4"},
    ) as site:
        site.wait_for_port(port)
        yield f"http://127.0.0.1:{port}"


@contextmanager
def wiki_behind_recipe(folder, edit=str):
    """`edit` is that of `Gate.from_recipe`."""
    with (
        dokuwiki_site(folder) as url,
        Gate.from_recipe(folder / "gate", "dokuwiki", url, edit=edit) as gate,
    ):
        shutil.copy(gate.folder / "quietgate.php", folder / "www")
        yield Wiki(folder, url, gate)
