"""nginx, as the upstream of every proxy and as a peer."""

import signal

from client import LOOPBACK
from processes import Command
from servers import ERROR_PAGE, BanningProxy, Server

ANSWER = "x" * 1024


def command_for(server: Server, http: str) -> Command:
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    config = f"""
        daemon off;
        worker_processes 1;
        pid nginx.pid;
        events {{ worker_connections 4096; }}
        http {{
            {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
            access_log off;
            default_type text/html;
            keepalive_requests 1000000000;
            {http}
        }}
    """
    path = server.save("nginx.conf", config)
    return ["nginx", "-e", "stderr", "-p", server.folder, "-c", path]


class Upstream(Server):
    def prepare(self) -> Command:
        return command_for(
            self,
            f"""
            keepalive_timeout 1h;
            server {{
                listen {LOOPBACK}:{self.port};
                location / {{ return 200 "{ANSWER}"; }}
                location /api/posts/ {{
                    default_type application/json;
                    location ~ (...)$ {{ return 200 '{{"author": "owner$1"}}'; }}
                }}
            }}
            """,
        )


class Nginx(BanningProxy):
    def prepare(self) -> Command:
        feed = self.job.feed.read_text() if self.job.feed else ""
        self.save("banned.conf", feed.replace("\n", " 1;\n"))
        tls = ""
        if certificate := self.job.certificate:
            tls = f"""
                listen {LOOPBACK}:{self.tls_port} ssl http2;
                ssl_protocols TLSv1.3;
                ssl_certificate "{certificate.chain}";
                ssl_certificate_key "{certificate.key}";
            """
        return command_for(
            self,
            f"""
            set_real_ip_from {LOOPBACK};
            real_ip_header X-Forwarded-For;
            geo $banned {{ default 0; include banned.conf; }}
            upstream site {{
                server {LOOPBACK}:{self.job.upstream_port};
                keepalive 128;
                keepalive_requests 1000000000;
            }}
            server {{
                listen {LOOPBACK}:{self.port} backlog=4096;
                {tls}
                location / {{
                    if ($banned) {{ rewrite ^ /blocked last; }}
                    proxy_pass http://site;
                    proxy_http_version 1.1;
                    proxy_set_header Connection "";
                    proxy_set_header Host $http_host;
                    proxy_set_header X-Real-IP $remote_addr;
                    proxy_set_header X-Forwarded-Host $host;
                    proxy_set_header X-Forwarded-Proto $scheme;
                }}
                location = /blocked {{
                    internal;
                    keepalive_timeout 0;
                    add_header Cache-Control no-store always;
                    return 503 "{ERROR_PAGE}";
                }}
            }}
            """,
        )

    def ban(self, address: str) -> None:
        with (self.folder / "banned.conf").open("a") as file:
            file.write(f"{address} 1;\n")
        self.tree.leader.send_signal(signal.SIGHUP)
