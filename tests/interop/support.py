"""Processes, the gate and a browser: what every test here is made of."""

import os
import re
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import requests

QUIETGATE = os.environ["QUIETGATE"]
# The name of each gate's mark, which `init` picks at random.
MARKS = set()
PATIENCE = 30  # seconds


def wait_for(condition, what):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def free_port():
    """For a server that cannot be told to pick its own."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run(*command, **options):
    """Runs a command that must succeed, and returns its output."""
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, check=False, **options
    )
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


class Process:
    """A server that runs in `folder`. Leaving its `with` ends it and its children."""

    def __init__(self, folder, *command, env=None):
        self.folder, self.name = folder, Path(command[0]).name
        self.log_file = folder / f"{self.name}.log"
        with self.log_file.open("w") as log:
            self.child = subprocess.Popen(
                command,
                cwd=folder,
                env=os.environ
                | {"PATH": os.environ["PATH"] + ":/usr/sbin"}
                | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        # pytest shows this beside a failure.
        print(f"--- {self.log_file}\n{self.log[-2000:]}")

    @property
    def log(self):
        """Standard output and standard error so far."""
        return self.log_file.read_text(errors="replace")

    def stop(self):
        if self.child.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()

    def wait_for(self, condition, what):
        """Fails at once if the process ends first."""

        def while_alive():
            assert self.child.poll() is None, f"{self.name} ended:\n{self.log}"
            return condition()

        return wait_for(while_alive, f"{what} (see {self.log_file})")

    def wait_for_log(self, pattern, since=0):
        """Returns the match. `since` is an earlier `len(self.log)`."""
        return self.wait_for(lambda: re.search(pattern, self.log[since:]), pattern)

    def wait_for_port(self, port):
        def accepts():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        self.wait_for(accepts, f"port {port}")


def init_app(folder, name, upstream, listen=None):
    """Runs `init --app`, which writes into `folder`. Returns what it printed."""
    return run(
        *(QUIETGATE, "init", "-c", folder / "quietgate.toml", "--app", name),
        *("--upstream", upstream, "--listen", listen or "127.0.0.1:0"),
    )


def write_config(folder, upstream, config=""):
    """One site, named `site`, which takes every host.

    `config` is TOML that follows the site's keys: more of them, then any tables.
    """
    (folder / "blocklist.toml").write_text("users = []\n")
    (folder / "quietgate.toml").write_text(
        'listen = ["127.0.0.1:0"]\n'
        "threads = 2\n"
        "[sites.site]\n"
        'hosts = ["*"]\n'
        f'upstream = "{upstream}"\n'
        f'blocklist = "blocklist.toml"\n{config}'
    )


class Gate(Process):
    """The gate, run on the quietgate.toml and blocklist.toml in `folder`."""

    def __init__(self, folder, env=None):
        self.config = folder / "quietgate.toml"
        self.blocklist = folder / "blocklist.toml"
        named = re.search(r'(?m)^mark_cookie = "(.+?)"', self.config.read_text())
        self.mark = named[1] if named else "srv_hint"
        MARKS.update([self.mark, f"__Host-{self.mark}"])
        super().__init__(folder, QUIETGATE, "run", "-c", self.config, env=env)

    @classmethod
    def from_recipe(cls, folder, name, upstream, listen=None, edit=str):
        """`init --app`, then `run`. The application's files are then in `folder`.

        The upstream need not be up yet. `edit` takes the configuration's text, and returns
        what to run in its place.
        """
        folder.mkdir(exist_ok=True)
        init_app(folder, name, upstream, listen)
        config = folder / "quietgate.toml"
        config.write_text(edit(config.read_text()))
        return cls(folder)

    @classmethod
    def from_config(cls, folder, upstream, config=""):
        """See `write_config`."""
        write_config(folder, upstream, config)
        return cls(folder)

    @property
    def url(self):
        return self.wait_for_log(r"listening on (http://127\.0\.0\.1:\d+)\s")[1]

    def save_blocklist(self, text):
        """Returns when the text is in force."""
        self.save(self.blocklist, text)

    def save_journal(self, owner, text):
        """Saves the blocklist of that journal. Returns when the text is in force."""
        self.save(self.folder / "journals" / f"{owner}.toml", text)

    def save(self, file, text):
        assert self.url
        if file.exists() and file.read_text() == text:
            return
        since = len(self.log)
        file.write_text(text)
        self.wait_for_log(rf"loaded .*{re.escape(file.name)}: \d+ bans? in ", since)

    def browser(self, **options):
        return Browser(self.url, **options)


class Browser(requests.Session):
    """Keeps cookies, takes paths for URLs, and follows no redirect."""

    def __init__(self, url, cookies=None):
        super().__init__()
        self.url = url
        self.trust_env = False
        for cookie in cookies or ():
            self.cookies.set_cookie(cookie)

    def request(self, method, url, **options):
        options |= {"allow_redirects": False, "timeout": PATIENCE}
        return super().request(method, self.url + url, **options)

    def kept(self, wanted):
        """The cookies whose name starts with `wanted`, to give to another browser."""
        found = [cookie for cookie in self.cookies if cookie.name.startswith(wanted)]
        assert found, f"no cookie {wanted} among {self.cookies.keys()}"
        return found


def cookies_set_by(response):
    """Their names, in order, whether or not a browser would keep them."""
    lines = response.raw.headers.getlist("Set-Cookie")
    return [line.partition("=")[0] for line in lines]


def assert_error_page(response):
    """It is the gate's own, and none of the application's cookies came with it."""
    assert response.status_code == 503
    assert response.headers["Cache-Control"] == "no-store"
    assert set(cookies_set_by(response)) <= MARKS
