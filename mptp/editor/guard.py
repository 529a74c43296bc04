"""Lets through only the requests of the page that the printed address opened.

The server can write a file, and any site in the user's browser can send requests to a local port. So each request must
name this server as its host, come from no other origin, and carry the secret token.
"""

import secrets
from urllib.parse import parse_qs

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mptp.base import limits

_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """ASGI middleware that refuses foreign and oversized requests, and adds security headers to every response."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app = app
        self._token = token
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        else:
            await refusal(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        """The answer to a request that may not pass, or None if it may."""
        headers = Headers(scope=scope)
        host = headers.get("host")
        if host not in self._hosts or headers.get("origin") not in (None, f"http://{host}"):
            return PlainTextResponse("This server answers only its own page.", 403)
        if not secrets.compare_digest(_token_in(scope).encode(errors="replace"), self._token.encode()):
            return PlainTextResponse("Open the whole address that `mptp edit` printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("A request must state its length.", 411)
        if int(headers.get("content-length", 0)) > limits.REQUEST_BYTES:
            message = f"The request is larger than the limit of {limits.REQUEST_BYTES / 1e6:g} MB."
            return PlainTextResponse(message, 413)
        return None


def _token_in(scope: Scope) -> str:
    """The token of a request. The page itself is at /?token=TOKEN, and all that it asks for is under /TOKEN/."""
    query = parse_qs(scope["query_string"].decode("latin-1"))
    path_below_root = scope["path"].partition("/")[2]
    first_folder = path_below_root.partition("/")[0]
    return first_folder or query.get("token", [""])[0]
