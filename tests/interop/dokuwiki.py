"""DokuWiki: how it is started."""

import shutil
from contextlib import contextmanager

from applications import APPS, PASSWORD
from support import Process, free_port, run

USERS = ["alice", "bob", "carol", "troll"]
DATA = "attic cache index locks log media media_attic media_meta meta pages tmp"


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
