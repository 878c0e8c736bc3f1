"""The same guest book in each framework: how it is started, and how a person uses it.

Each runs with the files that `init --app` writes. /form takes a comment, and shows
once what became of it. Post 1 is alice's, and post 2 is bob's.
"""

import os
import random
import re
import shutil
import sys
from contextlib import contextmanager
from urllib.parse import unquote

import pytest
from applications import APPS, PASSWORD, SECRET, Application
from support import Browser, Process, free_port, init_app, run

# Fixtures whose gate is set up by `init --app`.
BY_RECIPE = [
    "django",
    "django_signed",
    "flask",
    "rails",
    "laravel",
    "laravel_cookie",
    "express",
    "express_cookie",
    "authjs",
    "authjs_whoami",
]
# Fixtures whose gate reads the cookie, with a table from docs/sessions.md.
BY_COOKIE = ["django_by_id", "flask_by_name", "flask_by_id", "rails_by_id"]


class Framework(Application):
    """Without a `session`, the gate is set up by the recipe."""

    recipe = None
    remember_cookie = None
    login_path, logout_path = "/login", "/logout"

    def __init__(self, server, session=None, bans_by="name"):
        super().__init__(server.url, session, bans_by)
        self.server, self.by_recipe = server, session is None

    def configure(self, folder, upstream):
        if self.by_recipe:
            init_app(folder, self.recipe, upstream)
        else:
            super().configure(folder, upstream)

    def log_in(self, browser, login, password=PASSWORD, **more):
        form = {"username": login, "password": password} | more
        return self.submit(browser, self.login_path, form)

    def log_in_to_be_remembered(self, browser, login):
        return self.log_in(browser, login, remember="1")

    def log_out(self, browser):
        return self.submit(browser, self.logout_path, {})

    def comment(self, browser, text, post=2):
        return self.submit(browser, "/form", {"post_id": post, "text": text})

    def authors_of(self, text):
        """Who wrote the stored comments that have this text."""
        lines = Browser(self.url).get("/comments").json()
        return [line.partition(":")[0] for line in lines if line.endswith(text)]

    def submit(self, browser, path, form):
        """Posts the form from the page at `path`."""
        headers = {"Referer": browser.url + path, "Accept": "text/html"}
        return browser.post(path, data=form | self.token(browser), headers=headers)

    def token(self, browser):
        """The form's fields against forgery."""
        return {}


class Flask(Framework):
    recipe, remember_cookie = "flask", "remember_token"


class Django(Framework):
    recipe = "django"
    login_path, logout_path = "/accounts/login/", "/accounts/logout/"

    def token(self, browser):
        browser.get(self.login_path)
        return {"csrfmiddlewaretoken": browser.cookies.get("csrftoken")}


class Rails(Framework):
    recipe, remember_cookie = "rails", "remember_user_token"
    login_path, logout_path = "/users/sign_in", "/users/sign_out"

    def log_in(self, browser, login, password=PASSWORD, remember="0"):
        user = {"username": login, "password": password, "remember_me": remember}
        form = {f"user[{key}]": value for key, value in user.items()}
        return self.submit(browser, self.login_path, form)

    def log_out(self, browser):
        return self.submit(browser, self.logout_path, {"_method": "delete"})

    def token(self, browser):
        found = re.search(r'csrf-token" content="(.*?)"', browser.get("/form").text)
        return {"authenticity_token": found and found[1]}


class Laravel(Framework):
    recipe, remember_cookie = "laravel", "remember_web_"

    def submit(self, browser, path, form):
        """Sends no Referer, so back() must find the page in the session."""
        if path != self.logout_path:
            browser.get(path)
        token = unquote(browser.cookies.get("XSRF-TOKEN", ""))
        return browser.post(path, data=form, headers={"X-XSRF-TOKEN": token})


class Express(Framework):
    recipe, remember_cookie = "express", "remember_me"


class AuthJs(Framework):
    recipe = "authjs"
    login_path, logout_path = "/auth/callback/credentials", "/auth/signout"

    def ban_of(self, name):
        return f'users = ["{name}@site.example"]\n'

    def token(self, browser):
        response = browser.get("/auth/csrf")
        return response.json() if response.ok else {}


class AuthJsByWhoami(AuthJs):
    def configure(self, folder, upstream):
        """Makes the change that the recipe describes for sessions in a database."""
        super().configure(folder, upstream)
        config = folder / "quietgate.toml"
        text = config.read_text()
        lines = "".join(re.findall(r"(?m)^#   (\w+ = .*\n)", text))
        config.write_text(re.sub(r"(?m)(^(kind|secret|field) = .*\n)+", lines, text))


class Server(Process):
    """An application in `folder`. Its port goes where `command` has {port}."""

    def __init__(self, folder, download, *command, env=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        words = [str(word).replace("{port}", str(self.port)) for word in command]
        shared = {"SECRET": SECRET, "PASSWORD": PASSWORD, "DOWNLOAD": str(download)}
        super().__init__(folder, *words, env=shared | (env or {}))


@pytest.fixture(scope="session")
def download(tmp_path_factory):
    """A file that is larger than the sockets' buffers."""
    file = tmp_path_factory.mktemp("download") / "large.bin"
    file.write_bytes(random.Random(0).randbytes(30_000_000))
    return file


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """`install(recipe, source, goes)` copies `source` from apps/ to a new folder.

    The recipe's files are put under `goes`. Returns the folder, and what `init` printed.
    """

    def install(recipe, source, goes="."):
        folder, written = map(tmp_path_factory.mktemp, (recipe, "init"))
        if (APPS / source).is_dir():
            shutil.copytree(APPS / source, folder, dirs_exist_ok=True)
        else:
            shutil.copy(APPS / source, folder)
        printed = init_app(written, recipe, "http://127.0.0.1:1")
        gates = shutil.ignore_patterns("*.toml")
        shutil.copytree(written, folder / goes, ignore=gates, dirs_exist_ok=True)
        return folder, printed

    return install


@pytest.fixture(scope="session")
def serve(download):
    """`with serve(folder, *command)` is a `Server` that accepts connections."""

    @contextmanager
    def serve(folder, *command, env=None):
        with Server(folder, download, *command, env=env) as server:
            server.wait_for_port(server.port)
            yield server

    return serve


@pytest.fixture(scope="session")
def flask(install, serve):
    folder, _ = install("flask", "flask_site.py")
    with serve(folder, sys.executable, "flask_site.py", "{port}") as server:
        yield Flask(server)


@pytest.fixture(scope="session")
def flask_by_name(flask):
    table = f'kind = "flask"\nsecret = "{SECRET}"\nfield = "username"'
    return Flask(flask.server, table)


@pytest.fixture(scope="session")
def flask_by_id(flask):
    return Flask(flask.server, f'kind = "flask"\nsecret = "{SECRET}"', bans_by="id")


def django_with(backend, install, serve):
    folder, _ = install("django", "django_site.py")
    with serve(folder, sys.executable, "django_site.py", "{port}", backend) as server:
        yield Django(server)


@pytest.fixture(scope="session")
def django(install, serve):
    yield from django_with("db", install, serve)


@pytest.fixture(scope="session")
def django_signed(install, serve):
    yield from django_with("signed_cookies", install, serve)


@pytest.fixture(scope="session")
def django_by_id(django_signed):
    table = f'kind = "django"\nsecret = "{SECRET}"'
    return Django(django_signed.server, table, bans_by="id")


@pytest.fixture(scope="session")
def rails(install, serve):
    folder, _ = install("rails", "rails", "config/initializers")
    puma = "puma", "--environment", "production", "--bind", "tcp://127.0.0.1:{port}"
    with serve(folder, *puma) as server:
        yield Rails(server)


@pytest.fixture(scope="session")
def rails_by_id(rails):
    table = f"""kind = "rails"
        cookie = "_guest_book_session"
        secret = "{SECRET}"
        digest = "sha1\""""
    return Rails(rails.server, table, bans_by="id")


def php_server(*router):
    """The command of a server that takes several requests at once."""
    php = "env", "PHP_CLI_SERVER_WORKERS=4", "php", "-d", "opcache.enable_cli=1"
    return *php, "-d", "session.save_path=.", "-S", "127.0.0.1:{port}", *router


def laravel_with(driver, install, serve):
    folder, printed = install("laravel", "laravel", "app/Http/Controllers")
    routes = folder / "routes/web.php"
    line = re.search(r"Route::.*;", printed)[0]
    routes.write_text(re.sub("// The test puts .*", lambda _: line, routes.read_text()))
    run("php", folder / "set-up.php", PASSWORD)
    with serve(
        folder, *php_server("index.php"), env={"SESSION_DRIVER": driver}
    ) as server:
        yield Laravel(server)


@pytest.fixture(scope="session")
def laravel(install, serve):
    yield from laravel_with("file", install, serve)


@pytest.fixture(scope="session")
def laravel_cookie(install, serve):
    yield from laravel_with("cookie", install, serve)


@contextmanager
def node_site(recipe, install, serve, script, *arguments):
    folder, _ = install(recipe, "node")
    (folder / "node_modules").symlink_to(os.environ["NODE_MODULES"])
    env = {"AUTH_SECRET": SECRET, "AUTH_TRUST_HOST": "true"}
    with serve(folder, "node", script, "{port}", *arguments, env=env) as server:
        yield server


@pytest.fixture(scope="session")
def express(install, serve):
    with node_site(
        "express", install, serve, "passport.mjs", "express-session"
    ) as server:
        yield Express(server)


@pytest.fixture(scope="session")
def express_cookie(install, serve):
    with node_site(
        "express", install, serve, "passport.mjs", "cookie-session"
    ) as server:
        yield Express(server)


@pytest.fixture(scope="session")
def authjs(install, serve):
    with node_site("authjs", install, serve, "authjs.mjs") as server:
        yield AuthJs(server)


@pytest.fixture(scope="session")
def authjs_whoami(authjs):
    return AuthJsByWhoami(authjs.server)
