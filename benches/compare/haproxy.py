"""HAProxy, as a peer."""

import socket

from client import LOOPBACK
from processes import Command
from servers import ERROR_PAGE, BanningProxy
from visitors import BANNED_NAMES, COOKIE, SECRET

BLOCK = (
    "http-request return status 503 content-type text/html file error.html"
    " hdr cache-control no-store"
)
SESSION_RULES = f"""
    http-request set-var(txn.token) req.cook({COOKIE})
    http-request set-var(txn.now) date
    acl signed var(txn.token),jwt_verify(HS256,{SECRET}) -m int 1
    acl current var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0
    acl banned_name var(txn.token),jwt_payload_query('$.sub') -m str -f names.txt
    {BLOCK} if signed current banned_name
"""


class HAProxy(BanningProxy):
    def prepare(self) -> Command:
        self.save("banned.txt", self.job.feed.read_text() if self.job.feed else "")
        self.save("names.txt", "".join(f"{name}\n" for name in BANNED_NAMES))
        self.save("error.html", ERROR_PAGE)
        tls = ""
        if certificate := self.job.certificate:
            tls = (
                f'bind {LOOPBACK}:{self.tls_port} ssl crt "{certificate.chain}" alpn h2'
            )
        config = f"""
            global
                nbthread 1
                maxconn 4000
                stats socket unix@admin.sock level admin
            defaults
                mode http
                timeout connect 5s
                timeout client 75s
                timeout server 60s
            frontend gate
                bind {LOOPBACK}:{self.port}
                {tls}
                acl trusted src {LOOPBACK}
                http-request set-src req.hdr_ip(x-forwarded-for,-1) if trusted
                {BLOCK} if {{ src -f banned.txt }}
                {SESSION_RULES if self.job.session else ""}
                http-request set-header X-Real-IP %[src]
                http-request set-header X-Forwarded-Host %[req.hdr(host)]
                http-request set-header X-Forwarded-Proto %[ssl_fc,iif(https,http)]
                http-after-response set-header Connection close if {{ status 503 }}
                default_backend site
            backend site
                http-reuse always
                server upstream {LOOPBACK}:{self.job.upstream_port}
        """
        return [
            "haproxy",
            "-db",
            "-f",
            self.save("haproxy.cfg", config.rstrip() + "\n"),
        ]

    def ban(self, address: str) -> None:
        with socket.socket(socket.AF_UNIX) as admin:
            admin.settimeout(10)
            admin.connect(str(self.folder / "admin.sock"))
            admin.sendall(f"add acl banned.txt {address}\n".encode())
            admin.recv(1024)
