"""Applications are started once, when first needed. Each test has its own gate."""

import socket
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("applications", "support")

from applications import SECRET, Django, Flask, python_site
from support import Gate

pytest_plugins = ["wordpress"]


@pytest.fixture
def keep():
    """`keep(Process(...))` returns the process, and ends it after the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def start_gate(keep, tmp_path_factory):
    """`start_gate(upstream, config)`: see `Gate.from_config`."""

    def start(upstream, config=""):
        return keep(Gate.from_config(tmp_path_factory.mktemp("gate"), upstream, config))

    return start


@pytest.fixture
def unanswered_url():
    """An upstream that is down: the port is held, and nothing listens on it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="session")
def flask(tmp_path_factory):
    with python_site(tmp_path_factory.mktemp("flask"), "flask_site.py") as url:
        yield Flask(url, f'kind = "flask"\nsecret = "{SECRET}"\nfield = "username"')


@pytest.fixture(scope="session")
def flask_by_id(flask):
    return Flask(flask.url, f'kind = "flask"\nsecret = "{SECRET}"', bans_by="id")


@pytest.fixture(scope="session")
def django(tmp_path_factory):
    folder = tmp_path_factory.mktemp("django")
    session = (
        'kind = "whoami"\ncookie = "sessionid"\npath = "/whoami"\nfield = "username"'
    )
    with python_site(folder, "django_site.py", "db") as url:
        yield Django(url, session)


@pytest.fixture(scope="session")
def django_signed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("django")
    with python_site(folder, "django_site.py", "signed_cookies") as url:
        yield Django(url, f'kind = "django"\nsecret = "{SECRET}"', bans_by="id")
