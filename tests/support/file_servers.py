"""File servers on loopback: a WebDAV-like one that a test steers, and the real GridFTP server of testbed/."""

import contextlib
import http.server
import os
import shutil
import ssl
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

from cryptography import x509

from tests.support import needs


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def _serve(self):
        name = unquote(urlsplit(self.path).path).lstrip("/")
        path = self.server.root / name
        peer = self.connection.getpeercert() if isinstance(self.connection, ssl.SSLSocket) else None
        self.server.seen.append(SimpleNamespace(method=self.command, path=self.path, headers=self.headers, peer=peer))
        if script := self.server.scripts.get(name):
            self.close_connection = True
            script.pop(0)(self)
        elif self.command in {"PUT", "MKCOL"}:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if not path.parent.is_dir():
                self.reply(409)
            elif self.command == "MKCOL" and path.exists():
                self.reply(405)
            else:
                path.write_bytes(body) if self.command == "PUT" else path.mkdir()
                self.reply(201)
        elif not path.exists():
            self.reply(404)
        elif self.command == "GET":
            self.reply(200, path.read_bytes())
        else:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
            self.reply(204)

    do_GET = do_PUT = do_MKCOL = do_DELETE = _serve


class WebServer(http.server.ThreadingHTTPServer):
    """Serves `root`. The functions in `scripts[NAME]` answer the next requests for NAME, one each."""

    def __init__(self, root, tls=None, address="127.0.0.1"):
        super().__init__((address, 0), _Handler)
        self.root, self.scripts, self.seen = Path(root), {}, []
        self.root.mkdir(exist_ok=True)
        self.url = f"{'https' if tls else 'http'}://{address}:{self.server_port}"
        self.stalled, self.abandoned = threading.Event(), threading.Event()
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def stall(self, handler):
        """A script: half a reply, and then nothing until the client is gone."""
        handler.reply(200, b"half", Content_Length=8)
        self.stalled.set()
        with contextlib.suppress(OSError):
            handler.rfile.read(1)
        self.abandoned.set()

    def count(self, path):
        return sum(request.path == path for request in self.seen)


def answer(status, body=b"", **headers):
    """A script for WebServer."""
    return lambda handler: handler.reply(status, body, **headers)


def raw(reply):
    """A script for WebServer that sends these bytes as they are."""
    return lambda handler: handler.wfile.write(reply)


@contextlib.contextmanager
def gridftp():
    """Gives the server's `url`, which is the folder `data`, its CA folder `cas`, and a `proxy` that root may use."""
    needs.root()
    needs.command("globus-gridftp-server")
    script = needs.ROOT / "testbed" / "gridftp"
    folder = Path(tempfile.mkdtemp(prefix="wsgram-gridftp-", dir="/tmp"))
    try:
        started = subprocess.run([script, "start", folder], capture_output=True, text=True, timeout=180)
        assert started.returncode == 0, started.stdout + started.stderr
        environment = dict(line.split("=", 1) for line in (folder / "env").read_text().splitlines())
        yield SimpleNamespace(
            folder=folder,
            url=environment["GRIDFTP_URL"],
            data=Path(environment["GRIDFTP_DATA"]),
            cas=environment["X509_CERT_DIR"],
            proxy=shutil.copy(environment["X509_USER_PROXY"], folder / "proxy.pem"),
        )
    finally:
        subprocess.run([script, "stop", folder], check=True, timeout=180)
        shutil.rmtree(folder, ignore_errors=True)


def admit(grid, service):
    """Make the GridFTP server trust the service's CA and map its owner."""

    def slashed(path):
        name = x509.load_pem_x509_certificate(path.read_bytes()).subject
        return "".join(f"/{part.rfc4514_attribute_name}={part.value}" for part in name)

    hashed = subprocess.check_output(
        [needs.command("openssl"), "x509", "-hash", "-noout", "-in", service.ca], text=True
    )
    policy = f"access_id_CA X509 '{slashed(service.ca)}'\npos_rights globus CA:sign\ncond_subjects globus '\"/*\"'\n"
    lay_out(grid.cas, {f"{hashed.strip()}.0": service.ca.read_text(), f"{hashed.strip()}.signing_policy": policy})
    with (grid.folder / "grid-mapfile").open("a") as mapfile:
        mapfile.write(f'"{slashed(service.credential)}" gramtest\n')


def lay_out(folder, entries):
    """Make files from `{name: text}`; a name that ends in `/` is a folder, and a text that begins `->` a link."""
    for name, text in entries.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith("/"):
            path.mkdir(exist_ok=True)
        elif text.startswith("->"):
            path.symlink_to(text[2:])
        else:
            path.write_text(text)
    return Path(folder)


def contents(folder):
    """The reverse of `lay_out`, hidden files included. It lists a folder only if that is empty."""
    found = {}
    for path in Path(folder).iterdir():
        if path.is_symlink():
            found[path.name] = f"->{os.readlink(path)}"
        elif path.is_dir():
            found |= {f"{path.name}/{name}": text for name, text in (contents(path) or {"": ""}).items()}
        else:
            found[path.name] = path.read_text()
    return found
