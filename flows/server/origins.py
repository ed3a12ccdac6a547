"""Blocks requests from other sites' web pages to the Prefect server, which can run any code.

CORS alone only hides the responses. It stops neither a plain form's POST, nor a WebSocket, nor a site whose
name has been pointed at this machine (DNS rebinding).
"""

from collections.abc import Collection
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_REFUSAL = (
    "This server answers only its own pages. If you reach it through a proxy, put the address that the "
    "browser shows in PREFECT_SERVER_CORS_ALLOWED_ORIGINS."
)


@dataclass(frozen=True)
class OwnOriginOnly:
    """ASGI middleware that admits only the server's own pages, `trusted` origins and non-browser clients.

    Non-browser clients are those that send no Origin header. The Host header must name loopback or a trusted
    origin's host, unless `any_host` is set, which is meant for a server that has a password.
    """

    app: ASGIApp
    trusted: Collection[str]
    any_host: bool

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self.app
        if scope["type"] != "lifespan" and not self._admits(Headers(scope=scope)):
            answer = PlainTextResponse(_REFUSAL, 403) if scope["type"] == "http" else WebSocketClose()
        await answer(scope, receive, send)

    def _admits(self, headers: Headers) -> bool:
        host, origin = headers.get("host", ""), headers.get("origin")
        known = {*_LOOPBACK, *(_name(trusted.partition("://")[2]) for trusted in self.trusted)}
        if not (self.any_host or _name(host) in known):
            return False
        return origin in (None, f"http://{host}", f"https://{host}", *self.trusted)


def _name(host: str) -> str:
    """Return `host` without its port."""
    name, _, port = host.rpartition(":")
    return name if port.isdigit() else host
