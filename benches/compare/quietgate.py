"""quietgate, and the bare pingora that it is measured against."""

import json
from collections.abc import Sequence
from pathlib import Path

from client import LOOPBACK
from processes import Command, output_of
from servers import ERROR_PAGE, BanningProxy, Job, Proxy, binary
from visitors import BANNED_NAMES, COOKIE, HOST, SECRET

MODERATOR = "gina"
RECENT_POSTS = """
    recent_posts = "7d"
    posts = ["/comments", "/posts/*/comments", "/api.php?action=edit"]
"""
SEARCHES = """
    bodies = true
    header = "X-Journal"
    [[sites.bench.journals.lookup]]
    match = ["/posts/{id}", "?post={id}"]
    path = "/api/posts/{id}"
    field = "author"
"""


class BarePingora(Proxy):
    def prepare(self) -> Command:
        ports = [self.port, self.job.upstream_port]
        command: Command = [
            binary("BARE_PINGORA"),
            *(f"{LOOPBACK}:{port}" for port in ports),
        ]
        if tls := self.job.certificate:
            return [*command, f"{LOOPBACK}:{self.tls_port}", tls.chain, tls.key]
        return command


class Gate(BanningProxy):
    """The site has journals if the gate's folder holds a folder named `journals`."""

    def __init__(self, scratch: Path, job: Job, executable: Path | None = None) -> None:
        super().__init__(scratch, job)
        self.executable = executable or binary("QUIETGATE")
        self.limits: dict[str, str] = {}
        # Bodies, look-ups and a header name journals too.
        self.searches = False
        # Autoblock and recent posts are on.
        self.takes_notes = False
        self.admin_port: int | None = None
        # The upstream's port for each host besides the benchmark's own.
        self.other_sites: dict[str, int] = {}

    def prepare(self) -> Command:
        self.save_blocklist([])
        self.save("error.html", ERROR_PAGE)
        config = f"""
            listen = ["{LOOPBACK}:{self.port}"]
            threads = 1
            access_log = "off"
            blocklist = "blocklist.toml"
            feeds = {json.dumps([str(self.job.feed)] if self.job.feed else [])}
            [client]
            trusted_proxies = ["{LOOPBACK}"]
            [error_page]
            file = "error.html"
            [limits]
        """
        config += "".join(f'{key} = "{value}"\n' for key, value in self.limits.items())
        config += self._site("bench", [HOST, f"*.{HOST}"], self.job.upstream_port)
        for number, (host, port) in enumerate(self.other_sites.items()):
            config += self._site(f"other{number}", [host], port)
        if (self.folder / "journals").is_dir():
            config += f"""
                [sites.bench.journals]
                match = ["{{journal}}.{HOST}", "?journal={{journal}}"]
                blocklists = "journals"
            """
            config += RECENT_POSTS if self.takes_notes else ""
            config += SEARCHES if self.searches else ""
        if self.admin_port:
            config += f"""
                [admin]
                listen = "{LOOPBACK}:{self.admin_port}"
                [staff]
                moderators = ["{MODERATOR}"]
            """
        if certificate := self.job.certificate:
            config += f"""
                [tls]
                listen = ["{LOOPBACK}:{self.tls_port}"]
                certificates = [{{ cert = "{certificate.chain}", key = "{certificate.key}" }}]
            """
        self.save("quietgate.toml", config)
        return self._command("run")

    def ban(self, address: str) -> None:
        self.save_blocklist([address])

    def save_blocklist(self, addresses: Sequence[str]) -> None:
        names = BANNED_NAMES if self.job.session and self.job.feed else []
        self.save("blocklist.toml", blocklist(addresses, names))

    def save_journals(self, count: int) -> None:
        """Each bans ten names, and ten ranges of assorted sizes where no visitor is."""
        (self.folder / "journals").mkdir(parents=True)
        for number in range(count):
            names = [f"pest{number}_{each}" for each in range(10)]
            first = f"10.{number % 256}"
            ranges = [f"{first}.0.0/{length}" for length in range(23, 33)]
            self.save(f"journals/owner{number}.toml", blocklist(ranges, names))

    def do(self, *arguments: str) -> str:
        return output_of(self._command(*arguments))

    def _site(self, name: str, hosts: list[str], upstream_port: int) -> str:
        config = f"""
            [sites.{name}]
            hosts = {json.dumps(hosts)}
            upstream = "http://{LOOPBACK}:{upstream_port}"
        """
        config += 'autoblock = "24h"\n' if self.takes_notes else ""
        if self.job.session:
            config += f"""
                [sites.{name}.session]
                kind = "jwt"
                algorithm = "HS256"
                secret = "{SECRET}"
                cookie = "{COOKIE}"
                field = "sub"
            """
            # Without it, a ban from the site autoblocks nobody.
            config += 'login_paths = ["/login"]\n' if self.takes_notes else ""
        return config

    def _command(self, *arguments: str) -> Command:
        return [self.executable, *arguments, "-c", self.folder / "quietgate.toml"]


def blocklist(addresses: Sequence[str], names: Sequence[str]) -> str:
    return f"ips = {json.dumps(addresses)}\nusers = {json.dumps(names)}\n"
