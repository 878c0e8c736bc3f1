"""MediaWiki behind its recipe: how it is started, and how a person uses it."""

import re
import sqlite3
from contextlib import closing, contextmanager
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urljoin

import pytest
import requests
from applications import PASSWORD
from support import PATIENCE, Browser, Gate, Process, free_port, run

SOURCE = Path("/usr/share/mediawiki")
# With these, PHP cannot fetch a URL.
PHP = (
    *("php", "-d", "allow_url_fopen=0"),
    *("-d", "disable_functions=curl_exec,curl_multi_exec"),
)
# These two call Wikimedia's servers.
ONLINE_EXTENSIONS = {"Math", "SpamBlacklist"}
# Nothing here is for the gate. The first lines keep Debian's folders untouched.
SETTINGS = """
$wgCacheDirectory = __DIR__ . '/cache';
$wgUploadDirectory = __DIR__ . '/images';
$wgDBerrorLog = false;
$wgDebugLogGroups = [];
$wgUseInstantCommons = false;
$wgPingback = false;
$wgEnableEmail = false;
$wgEnableUploads = true;
$wgUseImageMagick = false;
$wgAllowUserCss = true;
$wgRateLimits = [];
$wgCaptchaTriggers = array_fill_keys(
    [ 'addurl', 'badlogin', 'badloginperuser', 'createaccount' ], false
);
$wgJobRunRate = 0;
$wgPasswordConfig['pbkdf2']['cost'] = '1';
$wgLocalisationCacheConf['store'] = 'array';
"""


class Wiki:
    """`url` is the wiki's own address, and `gate` stands before it."""

    def __init__(self, folder, database, url, base, gate):
        self.folder, self.url, self.base, self.gate = folder, url, base, gate
        self.database = folder / "data" / f"{database}.sqlite"

    def visitor(self, cookies=None):
        return User(self.gate.url, self.base, cookies)

    def log_in(self, name, **form):
        user = self.visitor()
        login = f"{self.base}/index.php?title=Special:UserLogin"
        user.submit(login, "wpName", wpName=name, wpPassword=PASSWORD, **form)
        return user

    def register(self, name):
        """Makes an account, and logs it in."""
        visitor = self.visitor()
        form = {"username": name, "password": PASSWORD, "retype": PASSWORD}
        form |= {"createtoken": visitor.token("createaccount")}
        made = visitor.api("createaccount", createreturnurl=self.gate.url, **form)
        assert made.json()["createaccount"]["status"] == "PASS"
        return self.log_in(name)

    def maintain(self, script, *arguments):
        settings = self.folder / "LocalSettings.php"
        return run(
            *PHP, SOURCE / "maintenance" / script, "--conf", settings, *arguments
        )

    def stored(self, owner):
        """All that the database holds of that journal: pages, revisions and log entries."""
        pages = """
            SELECT page_namespace AS namespace, page_title AS title, rev_id AS id
            FROM page JOIN revision ON rev_page = page_id
            UNION ALL SELECT log_namespace, log_title, -log_id FROM logging
        """
        query = f"""
            SELECT * FROM ({pages})
            WHERE namespace IN (2, 3) AND (title = :name OR title GLOB :name || '/*')
        """
        with closing(sqlite3.connect(self.database)) as database:
            return set(database.execute(query, {"name": owner.replace(" ", "_")}))


class User(Browser):
    """A browser on the wiki, whose scripts are under `base`."""

    def __init__(self, url, base, cookies=None):
        super().__init__(url, cookies)
        self.base, self.tokens = base, {}

    def open(self, target):
        """Follows redirects. The target goes as written, with no escape added or undone."""
        for _ in range(5):
            request = self.prepare_request(requests.Request("GET", self.url))
            request.url = self.url + target
            response = self.send(request, allow_redirects=False, timeout=PATIENCE)
            if not response.is_redirect:
                return response
            location = urljoin(request.url, response.headers["Location"])
            target = location.removeprefix(self.url).partition("#")[0]
        raise AssertionError(f"too many redirects, the last to {target}")

    def submit(self, target, holding, **fields):
        """Opens a page, and sends its form that has the field `holding`."""
        form = Form.read(self.open(target), holding)
        return form.send(self, **fields)

    def api(self, action, files=None, **fields):
        """Posts to api.php, with a token where the action takes one."""
        fields = {"action": action, "format": "json", "formatversion": 2} | fields
        if action not in ("query", "login", "createaccount") and "token" not in fields:
            fields["token"] = self.token()
        return self.post(f"{self.base}/api.php", data=fields, files=files)

    def token(self, kind="csrf"):
        if f"{kind}token" not in self.tokens:
            found = self.api("query", meta="tokens", type=kind).json()
            self.tokens |= found["query"]["tokens"]
        return self.tokens[f"{kind}token"]

    @property
    def name(self):
        return self.api("query", meta="userinfo").json()["query"]["userinfo"]["name"]

    def write(self, title, text):
        """Saves a page, which must work. Returns the API's account of the edit."""
        response = self.api("edit", title=title, text=text)
        assert response.status_code == 200
        assert response.json().get("edit", {}).get("result") == "Success", response.text
        return response.json()["edit"]


class Form(HTMLParser):
    """What a browser would send for a form, if nobody touched it."""

    @classmethod
    def read(cls, page, holding):
        assert page.status_code == 200
        for html in re.findall(r"<form\b.*?</form>", page.text, re.DOTALL):
            form = cls()
            form.feed(html)
            if holding in form.fields:
                return form
        raise AssertionError(f"no form has {holding}:\n{page.text}")

    def __init__(self):
        super().__init__()
        self.fields, self.tag, self.open_field = {}, {}, None

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        name, kind = attributes.get("name"), attributes.get("type")
        unsent = "submit", "file", "checkbox", "radio"
        is_sent = kind not in unsent or "checked" in attributes
        if tag == "form":
            self.tag = attributes
        elif tag == "textarea":
            self.fields[name], self.open_field = "", name
        elif tag == "input" and name and is_sent:
            self.fields[name] = attributes.get("value") or ""

    def handle_data(self, text):
        if self.open_field:
            self.fields[self.open_field] += text

    def handle_endtag(self, tag):
        self.open_field = None

    def send(self, user, **fields):
        fields = self.fields | fields
        if self.tag.get("enctype") != "multipart/form-data":
            return user.post(self.tag["action"], data=fields)
        parts = {
            name: value if isinstance(value, tuple) else (None, str(value))
            for name, value in fields.items()
        }
        return user.post(self.tag["action"], files=parts)


@contextmanager
def wiki_site(folder, database, language="en", base="", settings="", edit=str):
    """Installs a wiki with its bundled extensions, behind `init --app mediawiki`.

    With a `base`, its scripts are there, and its pages under /wiki/. `edit` is that of
    `Gate.from_recipe`.
    """
    address, listen = (f"127.0.0.1:{free_port()}" for _ in range(2))
    extensions = {path.name for path in (SOURCE / "extensions-core").iterdir()}
    run(
        *(*PHP, SOURCE / "maintenance" / "install.php", "--confpath", folder),
        *("--dbtype", "sqlite", "--dbpath", folder / "data", "--dbname", database),
        *("--server", f"http://{listen}", "--scriptpath", base, "--lang", language),
        *("--extensions", ",".join(sorted(extensions - ONLINE_EXTENSIONS))),
        *("--skins", "Vector", "--pass", PASSWORD, "Wiki", "Admin"),
    )
    root = SOURCE
    if base:
        root = folder / "www"
        (root / "wiki").mkdir(parents=True)
        (root / "wiki" / "index.php").symlink_to(SOURCE / "index.php")
        (root / base.lstrip("/")).symlink_to(SOURCE)
        settings += "$wgArticlePath = '/wiki/$1';\n"
    with (folder / "LocalSettings.php").open("a") as file:
        file.write(SETTINGS + settings)
    # Look-ups come while a request is open, so one worker is not enough.
    env = {
        "MW_CONFIG_FILE": str(folder / "LocalSettings.php"),
        "PHP_CLI_SERVER_WORKERS": "4",
    }
    server = "-d", "opcache.enable_cli=1", "-S", address, "-t", root
    url = f"http://{address}"
    with (
        Process(folder, *PHP, *server, env=env) as php,
        Gate.from_recipe(
            folder / "gate", "mediawiki", url + base, listen, edit
        ) as gate,
    ):
        php.wait_for_port(int(address.rpartition(":")[2]))
        # The first request builds the caches, and may take longer than a look-up may.
        assert Browser(url).get(f"{base}/api.php?action=rsd").status_code == 200
        yield Wiki(folder, database, url, base, gate)


@pytest.fixture(scope="session")
def wiki(tmp_path_factory):
    """Alice has banned Troll from her journal.

    He and Bob are administrators, so that the wiki refuses them no route.
    """
    with wiki_site(tmp_path_factory.mktemp("mediawiki"), "our_wiki") as wiki:
        wiki.admin = wiki.log_in("Admin")
        wiki.alice = wiki.register("Alice")
        wiki.bob = wiki.register("Bob")
        wiki.troll = wiki.register("Troll")
        token = wiki.admin.token("userrights")
        for name in ("Bob", "Troll"):
            wiki.admin.api("userrights", user=name, add="sysop", token=token)
        wiki.gate.save_journal("Alice", 'users = ["Troll"]\n')
        yield wiki
