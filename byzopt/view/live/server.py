"""The live page's server. It listens on loopback, and answers only its own page, which holds a token."""

import asyncio
import hmac
import logging
import secrets
import threading
from pathlib import Path
from typing import Any, Self

import msgspec
from tornado import httpserver, netutil, web

from byzopt.coordinator.control.client import Handle
from byzopt.core.errors import ByzoptError, InputError
from byzopt.view.live.commands import PageCommand, attacks, execute
from byzopt.view.live.sampler import Sampler
from byzopt.view.pages.page import render
from byzopt.view.style import shortened

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Dashboard:
    """Serves a live run's page at `url` from a thread, until it is closed."""

    def __init__(self, folder: Path, port: int = 0, handle: Handle | None = None) -> None:
        try:
            self._sockets = netutil.bind_sockets(port, "127.0.0.1")
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}", key="--port") from None
        try:
            self.sampler = Sampler(folder, handle)
        except BaseException:
            self._sockets[0].close()
            raise
        port = self._sockets[0].getsockname()[1]
        self.token = secrets.token_urlsafe(24)
        self.hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}
        self.url = f"http://127.0.0.1:{port}/?token={self.token}"
        name = shortened(folder.resolve().name, 80)
        self.page = render("live", ["network"], None, connects=True, run=name, attacks=attacks())
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="byzopt page", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving, and stop sampling the run."""
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(5)
        self.sampler.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        async def serve() -> None:
            routes: list[Any] = [
                ("/", _PageHandler),
                ("/scene", _SceneHandler),
                ("/command", _CommandHandler),
                (".*", _AuthorisedHandler),
            ]
            # A log of requests would hold the token.
            application = web.Application(routes, dashboard=self, log_function=lambda _: None)
            server = httpserver.HTTPServer(
                application, max_body_size=2**14, body_timeout=10, idle_connection_timeout=60
            )
            server.add_sockets(self._sockets)
            await self._closing.wait()
            server.stop()
            await server.close_all_connections()

        logging.getLogger("tornado.general").setLevel(logging.ERROR)
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(serve())


class _AuthorisedHandler(web.RequestHandler):
    """Refuses any request that lacks the token, or that comes from another origin or host name."""

    @property
    def dashboard(self) -> Dashboard:
        dashboard: Dashboard = self.settings["dashboard"]
        return dashboard

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers = self.request.headers
        host = headers.get("Host")
        given = headers.get("Authorization", "").removeprefix("Bearer ").encode(errors="replace")
        if self.request.path == "/":
            given = self.request.query_arguments.get("token", [b""])[0]
        if host not in self.dashboard.hosts or headers.get("Origin") not in (None, f"http://{host}"):
            self.reply({"error": "only the page itself may ask"}, 403)
        elif not hmac.compare_digest(given, self.dashboard.token.encode()):
            self.reply({"error": "open the whole address that `byzopt watch` printed"}, 403)

    def reply(self, body: Any, status: int = 200) -> None:
        """Finish with `body` as JSON."""
        self.set_status(status)
        self.set_header("Content-Type", "application/json")
        self.finish(msgspec.json.encode(body))

    def compute_etag(self) -> None:
        return None


class _PageHandler(_AuthorisedHandler):
    """The page itself."""

    def get(self) -> None:
        self.finish(self.dashboard.page.encode(errors="backslashreplace"))


class _SceneHandler(_AuthorisedHandler):
    """The last sample of the run, which the page polls."""

    def get(self) -> None:
        """Leaves out what the page says that it has."""
        scene = self.dashboard.sampler.scene
        if self.get_query_argument("scene", "") == str(scene["version"]):
            self.reply(None)
        else:
            has_graph = self.get_query_argument("graph", "") == str(scene["graph"]["version"])
            self.reply(scene | {"graph": None} if has_graph else scene)


class _CommandHandler(_AuthorisedHandler):
    """Passes a `PageCommand` on to the run."""

    async def post(self) -> None:
        sampler = self.dashboard.sampler
        try:
            command = msgspec.json.decode(self.request.body, type=PageCommand)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            self.reply({"error": str(error)}, 400)
            return
        try:
            self.reply({"message": await asyncio.to_thread(execute, sampler.handle, command)})
        except ByzoptError as error:
            # The request was sound, and the run's refusal is its answer.
            self.reply({"error": str(error)})
        sampler.sample_now()
