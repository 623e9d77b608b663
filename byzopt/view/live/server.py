"""The live page's server. It listens on loopback, and answers only its own page, which holds a token."""

import asyncio
import hmac
import logging
import secrets
import threading
from pathlib import Path
from typing import Any, Literal, Self

import msgspec
from tornado import httpserver, netutil, web

from byzopt.attacks import Attack
from byzopt.coordinator.control.client import Handle
from byzopt.core import catalog
from byzopt.core.errors import ByzoptError, InputError
from byzopt.core.kinds import REQUIRED, parameters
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


class Command(msgspec.Struct, forbid_unknown_fields=True):
    """All that the page can ask for. It cannot name a file, so the token never runs code."""

    do: Literal["lie", "crash", "recover", "cut", "heal", "pause", "step", "continue"]
    node: str | None = None
    attack: str = "equivocate"
    arc: tuple[str, str] | None = None


def attacks() -> list[str]:
    """The built-in attacks that need no settings."""
    return sorted(
        kind
        for kind, cls in catalog.built_in(Attack).items()
        if all(parameter.default is not REQUIRED for parameter in parameters(cls).values())
    )


def execute(handle: Handle, command: Command) -> str:
    """Carry out a command, and say what came of it."""
    node, arc = command.node, command.arc
    match command.do:
        case "pause":
            return f"Held at tick {handle.pause():,}."
        case "step":
            return f"Reached tick {handle.step():,}."
        case "continue":
            return f"Going on from tick {handle.proceed():,}."
        case "lie" if command.attack in attacks():
            words, tick = (
                f"Node {shortened(node)} lies",
                handle.inject("byzantine", node, attack=command.attack),
            )
        case "crash":
            words, tick = f"Node {shortened(node)} is down", handle.inject("crash", node)
        case "recover":
            words, tick = f"Node {shortened(node)} is honest", handle.inject("recover", node)
        case "cut" if arc:
            words = f"The arc {shortened(arc[0])} → {shortened(arc[1])} is cut"
            tick = handle.inject("loss", rate=1.0, links=[list(arc)])
        case "heal" if arc:
            words = f"The arc {shortened(arc[0])} → {shortened(arc[1])} is healed"
            tick = handle.inject("heal", links=[list(arc)])
        case "heal":
            words, tick = "All arcs are healed", handle.inject("heal")
        case _:
            raise InputError(
                "needs an arc" if command.do == "cut" else "is not an attack that the page offers",
                key=command.do,
            )
    return f"{words} from tick {tick:,}."


class Dashboard:
    """Serves a live run's page at `url` from a thread, until it is closed."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        try:
            self._sockets = netutil.bind_sockets(port, "127.0.0.1")
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}", key="--port") from None
        try:
            self.sampler = Sampler(folder)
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
        self.set_status(status)
        self.set_header("Content-Type", "application/json")
        self.finish(msgspec.json.encode(body))

    def compute_etag(self) -> None:
        return None


class _PageHandler(_AuthorisedHandler):
    def get(self) -> None:
        self.finish(self.dashboard.page.encode(errors="backslashreplace"))


class _SceneHandler(_AuthorisedHandler):
    def get(self) -> None:
        """Leaves out what the page says that it has."""
        scene = self.dashboard.sampler.scene
        if self.get_query_argument("scene", "") == str(scene["version"]):
            self.reply(None)
        else:
            has_graph = self.get_query_argument("graph", "") == str(scene["graph"]["version"])
            self.reply(scene | {"graph": None} if has_graph else scene)


class _CommandHandler(_AuthorisedHandler):
    async def post(self) -> None:
        sampler = self.dashboard.sampler
        try:
            command = msgspec.json.decode(self.request.body, type=Command)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            self.reply({"error": str(error)}, 400)
            return
        try:
            self.reply({"message": await asyncio.to_thread(execute, sampler.handle, command)})
        except ByzoptError as error:
            # The request was sound, and the run's refusal is its answer.
            self.reply({"error": str(error)})
        sampler.sample_now()
