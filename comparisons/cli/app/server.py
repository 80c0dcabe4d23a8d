"""Listening on this computer alone, for this user's browser alone."""

import logging
import os
import secrets
import signal
import sys
import threading
import webbrowser
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment
from wsgiref.util import shift_path_info

import platformdirs
import waitress
from werkzeug.wrappers import Response

from comparisons.cli.app.shelf import Shelf
from comparisons.cli.app.views import MOST_BYTES, Desk, site
from heterofit.errors import ArgumentError

log = logging.getLogger("heterofit")
_HOST = "127.0.0.1"
_THREADS = 16
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'",
    ),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
]


@dataclass
class Guard:
    """The token is the first part of every path. A cookie would go to other ports' servers too."""

    inner: WSGIApplication
    token: str

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        def with_headers(status: str, headers: list[tuple[str, str]], *more: Any) -> Any:
            return start(status, headers + _HEADERS, *more)

        refusal = self._refusal(request)
        answer = self.inner if refusal is None else Response(refusal, 403)
        return answer(request, with_headers)

    def _refusal(self, request: WSGIEnvironment) -> str | None:
        host, port = request.get("HTTP_HOST", ""), request["SERVER_PORT"]
        own = f"http://{host}"
        name, _, given = host.partition(":")
        if name not in (_HOST, "localhost") or (given or "80") != port:
            return "This page answers only at its own address."
        site = request.get("HTTP_SEC_FETCH_SITE", "none")
        if request.get("HTTP_ORIGIN", own) != own or site not in ("none", "same-origin"):
            return "This page takes no requests from other pages. Paste its address into the bar."
        token = (shift_path_info(request) or "").encode(errors="replace")
        if not secrets.compare_digest(token, self.token.encode()):
            return "Open the address that 'heterofit app' printed. It is new at each start."
        return None


def serve(port: int, browse: bool, folder: Path | None) -> None:
    shelf = Shelf.at(folder or platformdirs.user_data_path("heterofit", appauthor=False))
    token, desk = secrets.token_hex(16), Desk(shelf)
    try:
        server: Any = waitress.create_server(
            Guard(site(desk), token),
            host=_HOST,
            port=port,
            threads=_THREADS,
            max_request_body_size=MOST_BYTES,
            max_request_header_size=2**21,  # a form's address names every ticked column
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ArgumentError(
            f"Cannot listen on port {port}: {cause}. Choose another --port."
        ) from None
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    for number in (own for own in signal.Signals if own.name in ("SIGTERM", "SIGHUP")):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: sys.exit())
    with suppress(KeyboardInterrupt), closing(desk):
        desk.prepare()
        print(address := f"http://{_HOST}:{server.effective_port}/{token}/", flush=True)
        log.info("Your analyses are kept in %s. Press Ctrl+C to stop.", shelf.folder)
        if browse:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run()
