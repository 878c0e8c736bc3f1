"""Applications are started once, when first needed. Each test has its own gate."""

import socket
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("applications", "dokuwiki", "support")

from applications import SECRET
from support import Gate

pytest_plugins = ["frameworks", "mediawiki", "wordpress"]


@pytest.fixture
def keep():
    """`keep(Process(...))` returns the process, and ends it after the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def start_gate(keep, tmp_path_factory):
    """`start_gate(upstream, config)`: see `write_config`."""

    def start(upstream, config=""):
        return keep(Gate.from_config(tmp_path_factory.mktemp("gate"), upstream, config))

    return start


@pytest.fixture
def gate_for(keep, tmp_path_factory):
    """`gate_for(app)` starts a gate that is set up for the application.

    `edit` takes the configuration's text, and returns what to run in its place.
    """

    def start(app, upstream=None, edit=str):
        folder = tmp_path_factory.mktemp("gate")
        app.configure(folder, upstream or app.url)
        config = folder / "quietgate.toml"
        config.write_text(edit(config.read_text()))
        return keep(Gate(folder, env={"AUTH_SECRET": SECRET}))

    return start


@pytest.fixture
def unanswered_url():
    """An upstream that is down: the port is held, and nothing listens on it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"
