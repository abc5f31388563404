"""What the server answers, and to whom. It serves from memory, so no request names a file to read."""

import secrets
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from aiohttp import web
from aiohttp.typedefs import Handler

from ...core.console import note
from ...core.errors import InputError, first_line
from ...core.files import MIB
from ...webapp.bundle import WASM_FILE, app_files
from .takes import MAX_TAKE_BYTES, NameTaken, TakesFolder
from .watching import WatchedModel

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".webmanifest": "application/manifest+json",
    ".png": "image/png",
    ".wasm": "application/wasm",
}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_OWN_HOSTS = ("localhost", "127.0.0.1")


@dataclass
class Site:
    model: WatchedModel
    takes: TakesFolder
    command: str  # the one that trains on the takes
    token: str | None = None  # then every path starts with it
    files: dict[str, bytes] = field(default_factory=lambda: app_files(served=True))

    @property
    def root(self) -> str:
        return f"/{self.token}/" if self.token else "/"

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_TAKE_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.router.add_get(f"{self.root}api/state", self._state)
        app.router.add_put(f"{self.root}api/takes/{{name}}", self._add_take)
        app.router.add_delete(f"{self.root}api/takes/{{name}}", self._remove_take)
        app.router.add_get(f"{self.root}{WASM_FILE}", self._wasm)
        app.router.add_get(f"{self.root}{{name:.*}}", self._file)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Without a token, only the app itself is answered, and no other site that is open in the same browser."""
        if self.token:
            given = request.rel_url.raw_path.removeprefix("/").partition("/")[0]
            if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
                raise web.HTTPForbidden(text="Scan the code that `gaitway phone --lan` shows. It is new at each start.")
            if request.path == self.root[:-1]:
                raise web.HTTPFound(self.root)
        elif request.host.partition(":")[0].lower() not in _OWN_HOSTS:
            raise web.HTTPForbidden(text="Open this as localhost, or start `gaitway phone` with --lan.")
        if request.headers.get("Origin") not in (None, f"{request.scheme}://{request.host}"):
            raise web.HTTPForbidden(text="Only the Gaitway app may ask this.")
        try:
            return await handler(request)
        except NameTaken as error:
            raise web.HTTPConflict(text=str(error)) from error
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from error
        except OSError as error:
            raise web.HTTPInsufficientStorage(text=f"{first_line(error)}. Check the folder of --out.") from error

    async def _state(self, _: web.Request) -> web.Response:
        offer = self.model.offer
        return web.json_response({"model": offer.id, "problem": offer.problem, "command": self.command})

    async def _add_take(self, request: web.Request) -> web.Response:
        if (size := request.content_length or 0) > MAX_TAKE_BYTES:
            text = f"The take is over the limit of {MAX_TAKE_BYTES // MIB} MiB. Download it instead."
            raise web.HTTPRequestEntityTooLarge(MAX_TAKE_BYTES, size, text=text)
        if is_new := self.takes.add(name := request.match_info["name"], await request.read()):
            note(f"Received {self.takes.path / name}")
        return web.Response(status=201 if is_new else 200)

    async def _remove_take(self, request: web.Request) -> web.Response:
        if place := self.takes.remove(request.match_info["name"]):
            note(f"A take was relabelled or deleted on the phone. Its file is now {place}")
        return web.Response(status=204)

    async def _wasm(self, _: web.Request) -> web.Response:
        wasm = self.model.offer.wasm
        return _content(WASM_FILE, wasm) if wasm else web.Response(status=204)

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"] or "index.html") not in self.files:
            raise web.HTTPNotFound
        return _content(name, self.files[name])


def _content(name: str, data: bytes) -> web.Response:
    return web.Response(
        body=data, headers={"Content-Type": _TYPES.get(PurePosixPath(name).suffix, "application/octet-stream")}
    )


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
