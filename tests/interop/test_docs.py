"""The examples that people will copy from the docs pass `quietgate check`."""

import os
import re
from pathlib import Path

import pytest
from support import QUIETGATE, run

DOCS = Path(__file__).parents[2] / "docs"
SITE = """listen = ["127.0.0.1:0"]
[sites.main]
hosts = ["diary.example"]
upstream = "http://127.0.0.1:3000"
blocklist = "blocklist.toml"
"""


def examples(page):
    text = (DOCS / page).read_text()
    return [
        pytest.param(found[1], id=f"line{text[: found.start()].count(chr(10)) + 1}")
        for found in re.finditer(r"```toml\n(.*?)```", text, re.DOTALL)
    ]


def check(folder, session="", blocklist="users = []"):
    (folder / "quietgate.toml").write_text(SITE + session)
    (folder / "blocklist.toml").write_text(blocklist)
    secrets = dict.fromkeys(re.findall(r'env = "(\w+)"', session), "x" * 64)
    run(QUIETGATE, "check", "-c", folder / "quietgate.toml", env=os.environ | secrets)


@pytest.mark.parametrize("example", examples("sessions.md"))
def test_a_session_table(example, tmp_path):
    if "public.pem" in example:
        private = run("openssl", "genrsa", "2048")
        (tmp_path / "public.pem").write_text(
            run("openssl", "rsa", "-pubout", input=private)
        )
    check(tmp_path, session=example)


@pytest.mark.parametrize("example", examples("owners.md"))
def test_a_blocklist(example, tmp_path):
    check(tmp_path, blocklist=example)
