"""The page's requests. Each is answered by the planner's own functions, on the files that were given at the start."""

import secrets
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from mptp.base.errors import InputError, MptpError
from mptp.base.files import json_bytes
from mptp.base.settings import COST_NAMES, CostName
from mptp.editor import backdrop
from mptp.editor.draft import ChangedOnDiskError, Draft
from mptp.editor.guard import Guard
from mptp.editor.layout import Layout
from mptp.editor.planning import Order, Planning
from mptp.editor.task import TaskFiles
from mptp.output.exports import exported
from mptp.world.floors import GridFloor
from mptp.world.schema import Laser, Robot

_PAGE = Path(__file__).with_name("page")
_MEDIA = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_DOWNLOADS = {"plan.json": "", "nav2-path.yaml": "nav2-path", "nav2.yaml": "nav2", "steps.csv": "csv"}


class Asked(msgspec.Struct, forbid_unknown_fields=True):
    layout: Layout
    cost: CostName | None = None
    version: str = ""
    anyway: bool = False


class Editor:
    def __init__(self, draft: Draft, task: TaskFiles | None) -> None:
        self._draft, self._task, self._checking = draft, task, threading.Lock()
        self._planning: Planning | None = None

    def opened(self) -> dict[str, Any]:
        self._draft.load()
        if self._task:
            self._task.load()
        return {
            "file": str(self._draft.path),
            "isNew": self._draft.is_new,
            "version": self._draft.version,
            "layout": self._draft.layout,
            "backdrop": backdrop.backdrop(self._draft),
            "task": self._task and [str(path) for path in self._task.paths],
            "needs": self._task and self._task.needs(self._draft.layout),
            "costs": COST_NAMES,
            "defaults": {
                "robot": msgspec.structs.replace(robot := Robot((0, 0, 0)), speed=robot.top_speed),
                "laser": Laser(),
            },
        }

    def floor(self) -> Response:
        if not isinstance(floor := self._draft.floor, GridFloor):
            raise InputError("this world's map is no picture")
        return Response(backdrop.floor_picture(floor), media_type="image/png")

    def check(self, asked: Asked) -> dict[str, Any]:
        from mptp.editor.checking import Check  # which loads the kernels, so the page opens first

        problem = self._task.problem if self._task else None
        with self._checking:
            mistakes = [each._asdict() for each in Check(self._draft, asked.layout).run(problem)]
        return {"mistakes": mistakes, "needs": self._task and self._task.needs(asked.layout)}

    def shading(self, asked: Asked) -> Response:
        from mptp.editor.checking import Check

        with self._checking:
            world = Check(self._draft, asked.layout).world()
        if not (world and (world.laser or world.landmarks)):
            return Response(status_code=204)
        return Response(backdrop.shading_picture(world), media_type="image/png")

    def save(self, asked: Asked) -> dict[str, Any]:
        self._draft.save(asked.layout, asked.version, asked.anyway)
        return {"version": self._draft.version, "isNew": False}

    def plan(self, asked: Asked) -> dict[str, Any]:
        if self._task is None:
            raise InputError("to plan here, start `mptp edit` with --domain and --problem")
        self.cancel()
        domain, problem = map(str, self._task.paths)
        self._planning = Planning(
            Order(domain, problem, str(self._draft.path), self._draft.document(asked.layout).text, asked.cost)
        )
        return {}

    def progress(self) -> dict[str, Any]:
        state = self._planning.state if self._planning else {"isOver": True, "error": "Cancelled.", "warnings": []}
        return state if state["isOver"] else {"progress": state["progress"]}

    def cancel(self) -> dict[str, Any]:
        planning, self._planning = self._planning, None
        if planning:
            planning.cancel()
        return {}

    def download(self, name: str) -> Response:
        if not (plan := self._planning and self._planning.plan):
            raise InputError("there is no plan yet")
        content = exported(plan, _DOWNLOADS[name]) if _DOWNLOADS[name] else json_bytes(plan) + b"\n"
        return Response(
            content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type="text/plain"
        )


def _endpoint(
    work: Callable[..., Any], *given: Any, takes_body: bool = False
) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        status = 200
        try:
            body = [msgspec.json.decode(await request.body(), type=Asked)] if takes_body else []
            result = await run_in_threadpool(work, *given, *body)
        except (MptpError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
            result, status = {"error": str(error)}, 409 if isinstance(error, ChangedOnDiskError) else 400
        return (
            result if isinstance(result, Response) else Response(json_bytes(result), status, None, "application/json")
        )

    return answer


def _file(path: Path) -> Response:
    return Response(path.read_bytes(), media_type=_MEDIA[path.suffix])


def application(editor: Editor, token: str, port: int) -> Guard:
    page = (_PAGE / "index.html").read_text("utf-8").replace("TOKEN", token)
    gets = {
        "world": _endpoint(editor.opened),
        "floor.png": _endpoint(editor.floor),
        "progress": _endpoint(editor.progress),
    }
    gets |= {name: _endpoint(editor.download, name) for name in _DOWNLOADS}
    gets |= {path.name: _endpoint(_file, path) for path in _PAGE.iterdir() if path.suffix in _MEDIA}
    posts = {
        each.__name__: _endpoint(each, takes_body=True)
        for each in (editor.check, editor.shading, editor.save, editor.plan)
    }
    routes = [Route("/", _endpoint(HTMLResponse, page))]
    routes += [Route(f"/{token}/{name}", each) for name, each in gets.items()]
    routes += [
        Route(f"/{token}/{name}", each, methods=["POST"])
        for name, each in (posts | {"cancel": _endpoint(editor.cancel)}).items()
    ]
    return Guard(Starlette(routes=routes), token, port)


def serve(editor: Editor, port: int, announce: Callable[[str], None]) -> None:
    """Until Ctrl-C. `announce` gets the page's address once it can be opened."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"--port {port}: {(error.strerror or '').split(' (')[0].lower()}") from None
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    config = uvicorn.Config(
        application(editor, token, port),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    announce(f"http://127.0.0.1:{port}/?token={token}")
    try:
        uvicorn.Server(config).run([listener])
    finally:
        editor.cancel()
