"""Fetching with no check of certificates, for `ssl_verify: false`, which py-rattler lacks."""

from __future__ import annotations

import contextlib
import shutil
import ssl
import threading
import urllib.request
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError
from urllib.parse import urlsplit

HOST = "127.0.0.1"


@contextlib.contextmanager
def relayed(url: str) -> Iterator[str]:
    """A URL on this machine that serves what `url` does. The relay holds no credentials."""
    parts = urlsplit(url)
    credentials, at, server = parts.netloc.rpartition("@")
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=context))

    class Relay(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            path = "/" + self.path.lstrip("/")
            request = urllib.request.Request(
                f"{parts.scheme}://{server}{path}", method=self.command
            )
            if "Authorization" in self.headers:
                request.add_unredirected_header("Authorization", self.headers["Authorization"])
            try:
                response = opener.open(request)
            except OSError as error:
                status = error.code if isinstance(error, HTTPError) else 502
                self.send_error(status, ascii(str(error))[1:-1])
                return
            with response:
                self.send_response(200)
                if "Content-Length" in response.headers:
                    self.send_header("Content-Length", response.headers["Content-Length"])
                self.end_headers()
                shutil.copyfileobj(response, self.wfile)

        do_HEAD = do_GET

        def log_message(self, *_: object) -> None:
            """A path may hold a token."""

    class Server(ThreadingHTTPServer):
        request_queue_size = 512  # all packages are asked for at once

        def handle_error(self, *_: object) -> None:
            """The client reports a broken transfer."""

    with Server((HOST, 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield f"http://{credentials}{at}{HOST}:{relay.server_port}{parts.path}"
        finally:
            relay.shutdown()
