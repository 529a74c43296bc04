"""The web server behind `mptp edit`. It listens only on this machine, and guard.py checks each request.

Requests are answered by the planner's own functions, and only on the files that were given at the start.
"""

import asyncio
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

from mptp.base import limits
from mptp.base.errors import InputError, MptpError
from mptp.base.files import json_bytes
from mptp.base.settings import COST_NAMES, CostName
from mptp.editor import backdrop
from mptp.editor.disk import Disk
from mptp.editor.draft import ChangedOnDiskError, Draft
from mptp.editor.guard import Guard
from mptp.editor.layout import Layout
from mptp.editor.planning import Planning, PlanRequest
from mptp.editor.task import TaskFiles, open_doors
from mptp.output.exports import exported
from mptp.world.floors import GridFloor
from mptp.world.model import World
from mptp.world.schema import Laser, Robot

_PAGE_FOLDER = Path(__file__).with_name("page")
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

# The export format of each file that can be downloaded. None is the plan's own JSON.
_DOWNLOADS = {"plan.json": None, "nav2-path.yaml": "nav2-path", "nav2.yaml": "nav2", "steps.csv": "csv"}

_Endpoint = Callable[[Request], Awaitable[Response]]


class Submission(msgspec.Struct, forbid_unknown_fields=True):
    """The body of a POST request."""

    layout: Layout  # as the page has it now
    floor: str = ""  # for the shading and the site: the floor in view, or else the first
    cost: CostName | None = None  # for planning: the cost function, or None for the world's own
    version: str = ""  # the version of the file that the page started from, or else the latest
    tab: str = ""  # for planning: the name that the page has given itself, under which its plan is kept
    before: Layout | None = None  # for joining: the layout that the page's unsaved changes were made to
    anyway: bool = False  # for saving: whether to merge with a file that has changed on disk


class Editor:
    """The server's state, with one method for each request. A method returns a response, or a value to send as JSON."""

    def __init__(self, draft: Draft, task: TaskFiles | None) -> None:
        self._draft = draft
        self._task = task
        self._check_lock = threading.Lock()  # only one `Check` may run at a time
        self._disk = Disk(draft, task)
        self._plannings: dict[str, Planning] = {}  # by tab, the latest last
        self._planning_lock = threading.Lock()

    def opened(self) -> dict[str, Any]:
        """Read the files afresh, and give all that a page needs when it opens."""
        with self._disk.up_to_date():
            self._draft.load()
            return self._description()

    def join(self, submission: Submission) -> dict[str, Any]:
        """What `opened` gives, and as `joined` the file's layout with a page's unsaved changes. Nothing is written."""
        with self._disk.up_to_date():
            self._draft.load()
            joined = self._draft.joined(submission.before or submission.layout, submission.layout)
            return self._description() | {"joined": joined}

    def changes(self, version: str = "") -> dict[str, Any]:
        """How the files on disk stand, for a page that started from this version. See `Disk` for the values."""
        with self._disk.up_to_date():
            return {
                "isChanged": self._draft.has_changed_since(version),
                "revision": self._disk.revision,
                "fault": self._fault(version),
            }

    def _fault(self, version: str) -> str:
        """Why a page with this version cannot take in the files as they are, or "" if it can."""
        if self._draft.jobs_file and self._draft.has_lost_jobs_since(version):
            return f"{self._draft.jobs_file.path} is gone. Save writes it anew; a reload goes on without its jobs."
        return self._disk.world_fault

    def _description(self) -> dict[str, Any]:
        task_paths = None
        if self._task:
            task_paths = [str(path) for path in self._task.paths]
        draft = self._draft
        robot = Robot((0, 0, 0))
        return {
            "file": str(self._draft.path),
            "path": str(self._draft.path.resolve()),
            "revision": self._disk.revision,
            "isNew": self._draft.is_new,
            "version": self._draft.version,
            "layout": self._draft.layout,
            "backdrop": backdrop.backdrop(draft, draft.floor_named("")),
            "floors": [{"name": name, "backdrop": backdrop.backdrop(draft, name)} for name in draft.spec.floors],
            "task": task_paths,
            "jobsFile": draft.jobs_file.path.name if draft.jobs_file else None,
            "needs": self._needs(self._draft.layout),
            "hasNav2Params": self._draft.has_nav2_params,
            "costs": COST_NAMES,
            "defaults": {"robot": msgspec.structs.replace(robot, speed=robot.top_speed), "laser": Laser()},
        }

    def floor(self, name: str = "") -> Response:
        """The image of a floor's grid map."""
        floor = self._draft.maps[self._draft.floor_named(name)]
        if not isinstance(floor, GridFloor):
            raise InputError("this world's map is no picture")
        return Response(backdrop.floor_picture(floor), media_type="image/png")

    def check(self, submission: Submission) -> dict[str, Any]:
        """The mistakes in the page's layout, and what the task still needs of it."""
        from mptp.editor.checking import Check, Mistake  # which loads the kernels, so the page opens first

        with self._disk.up_to_date():
            faults = [self._fault(submission.version), self._disk.task_fault]
            mistakes = [Mistake(fault, None) for fault in faults if fault]
            is_readable = not self._disk.world_fault
        problem = self._task.problem if self._task else None
        if is_readable:
            with self._check_lock, self._disk.noting():
                mistakes += Check(self._draft, submission.layout, submission.version).run(problem)
        doors = {}
        if self._task:
            doors = self._task.shut_doors(submission.layout)
        elif submission.layout.has_jobs:
            doors = open_doors(submission.layout)
        mistakes += [Mistake(sentence, door, is_warning=True) for door, sentence in doors.items()]
        return {"mistakes": [mistake._asdict() for mistake in mistakes], "needs": self._needs(submission.layout)}

    def shading(self, submission: Submission) -> Response:
        """An image of how well the robot can localise, or no content if it has nothing to localise by."""
        world = self._world(submission)
        if world and (world.laser or world.landmarks):
            return Response(backdrop.shading_picture(self._in_view(world, submission)), media_type="image/png")
        return Response(status_code=204)

    def site(self, submission: Submission) -> dict[str, Any]:
        """The masks, the lanes and the robots' shapes. There are none while the world cannot be read."""
        world = self._world(submission)
        if world is None:
            return {"masks": [], "lanes": [], "robots": {}}
        return backdrop.site(world, self._in_view(world, submission))

    def save(self, submission: Submission) -> dict[str, Any]:
        """Write the page's layout to the world file, and give the file's new version."""
        if not submission.version:
            raise ChangedOnDiskError("to save, say which version of the file the changes were made to")
        with self._disk.up_to_date():
            self._draft.save(submission.layout, submission.version, submission.anyway)
            return {"version": self._draft.version, "isNew": False}

    def plan(self, submission: Submission) -> dict[str, Any]:
        """Start to plan for the page's layout, saved or not. That tab's earlier planning is cancelled."""
        if not (self._task or submission.layout.has_jobs):
            raise InputError("to plan here, add a job, or start `mptp edit` with --domain and --problem")
        self.cancel(submission.tab)
        with self._disk.up_to_date():
            fault = self._fault(submission.version)
            if fault:
                raise InputError(fault)
            text = self._draft.document(submission.layout, submission.version).text
            jobs = self._draft.jobs_document(submission.layout, submission.version)
        request = PlanRequest(str(self._draft.path), text, submission.cost)
        if self._task:
            request.domain, request.problem = map(str, self._task.paths)
        elif jobs:
            request.jobs, request.jobs_text = jobs.path, jobs.text
        with self._planning_lock:
            self._plannings[submission.tab] = Planning(request)
            surplus = list(self._plannings)[: -limits.PAGE_PLANS]
        for tab in surplus:
            self.cancel(tab)
        return {}

    def progress(self, tab: str = "") -> dict[str, Any]:
        """A tab's line of progress and how many drafts of its plan there have been, or its result once it is over."""
        state = self.result(tab)
        if state["isOver"]:
            return state
        return {"progress": state["progress"], "drafts": state["drafts"]}

    def result(self, tab: str = "") -> dict[str, Any]:
        """All that a tab's planner has reported so far. See `Planning` for the values."""
        planning = self._plannings.get(tab)
        if planning is None:
            return {"isOver": True, "error": "Cancelled.", "warnings": []}
        return planning.state

    def stop(self, tab: str = "") -> dict[str, Any]:
        """Stop a tab's planning. A plan that has been found stays, without the runs that were still to come."""
        planning = self._plannings.get(tab)
        if planning is None or "plan" not in planning.state:
            return self.cancel(tab)
        planning.cancel()
        return {}

    def cancel(self, tab: str = "") -> dict[str, Any]:
        """Stop a tab's planning, and forget its plan."""
        with self._planning_lock:
            planning = self._plannings.pop(tab, None)
        if planning:
            planning.cancel()
        return {}

    def close(self) -> None:
        """Stop all planning."""
        for tab in list(self._plannings):
            self.cancel(tab)

    def download(self, name: str, tab: str = "") -> Response:
        """A tab's latest plan as a file to save, in the format that goes with its name."""
        planning = self._plannings.get(tab)
        plan = planning.plan if planning else None
        if plan is None:
            raise InputError("there is no plan yet, or it is no longer kept; plan again")
        export_format = _DOWNLOADS[name]
        if export_format:
            content = exported(plan, export_format)
        else:
            content = json_bytes(plan) + b"\n"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, headers=headers, media_type="text/plain")

    def _world(self, submission: Submission) -> World | None:
        """The world with the page's changes, or None while it cannot be read."""
        from mptp.editor.checking import Check

        with self._disk.up_to_date():
            if self._disk.world_fault:
                return None
        with self._check_lock, self._disk.noting():
            return Check(self._draft, submission.layout, submission.version).world()

    def _in_view(self, world: World, submission: Submission) -> World:
        """The floor that the page shows, in its own coordinates."""
        floor = self._draft.floor_named(submission.floor)
        return world.on_floor(floor) if floor else world

    def _needs(self, layout: Layout) -> dict[str, Any] | None:
        if self._task is None:
            return None
        return self._task.needs(layout)


def application(editor: Editor, token: str, port: int) -> Guard:
    """The ASGI application: the page at /, and everything that it asks for under /TOKEN/."""
    gets = {
        "world": _endpoint(editor.opened),
        "floor.png": _endpoint(editor.floor, query="floor"),
        "progress": _endpoint(editor.progress, query="tab"),
        "result": _endpoint(editor.result, query="tab"),
        "changes": _endpoint(editor.changes, query="version"),
    }
    for name in _DOWNLOADS:
        gets[name] = _endpoint(editor.download, name, query="tab")
    for path in _PAGE_FOLDER.iterdir():
        if path.suffix in _MEDIA_TYPES:
            gets[path.name] = _endpoint(_static_file, path)
    posts = {
        "check": _endpoint(editor.check, takes_body=True),
        "shading": _endpoint(editor.shading, takes_body=True),
        "site": _endpoint(editor.site, takes_body=True),
        "save": _endpoint(editor.save, takes_body=True),
        "plan": _endpoint(editor.plan, takes_body=True),
        "cancel": _endpoint(editor.cancel, query="tab"),
        "stop": _endpoint(editor.stop, query="tab"),
        "join": _endpoint(editor.join, takes_body=True),
    }
    page = (_PAGE_FOLDER / "index.html").read_text("utf-8").replace("TOKEN", token)
    routes = [Route("/", _endpoint(HTMLResponse, page))]
    routes += [Route(f"/{token}/{name}", endpoint) for name, endpoint in gets.items()]
    routes += [Route(f"/{token}/{name}", endpoint, methods=["POST"]) for name, endpoint in posts.items()]
    return Guard(Starlette(routes=routes), token, port)


def _endpoint(
    function: Callable[..., Any], *fixed_arguments: Any, takes_body: bool = False, query: str = ""
) -> _Endpoint:
    """An endpoint that calls a function on a worker thread, and turns the errors of bad input into responses.

    With `takes_body`, the request's `Submission` is the function's last argument. With `query`, the value of that
    parameter of the address is.
    """

    async def answer(request: Request) -> Response:
        arguments = list(fixed_arguments)
        if query:
            arguments.append(request.query_params.get(query, ""))
        try:
            if takes_body:
                arguments.append(msgspec.json.decode(await request.body(), type=Submission))
            result = await run_in_threadpool(function, *arguments)
        except ChangedOnDiskError as error:
            return _json_response({"error": str(error)}, 409)
        except (MptpError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
            return _json_response({"error": str(error)}, 400)
        except asyncio.CancelledError:  # Ctrl-C during a slow request, for which uvicorn would print a traceback
            return _json_response({"error": "mptp edit has ended"}, 503)
        if isinstance(result, Response):
            return result
        return _json_response(result, 200)

    return answer


def _json_response(value: Any, status: int) -> Response:
    return Response(json_bytes(value), status, media_type="application/json")


def _static_file(path: Path) -> Response:
    return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])


def serve(editor: Editor, port: int, announce: Callable[[str], None]) -> None:
    """Serve the page until Ctrl-C. Port 0 means any free one. `announce` gets the address once it can be opened."""
    listener = _listen_on(port)
    port = listener.getsockname()[1]
    token = secrets.token_urlsafe(24)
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
        editor.close()


def _listen_on(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = (error.strerror or "").split(" (")[0]  # without the address, which Python adds in brackets
        raise InputError(f"--port {port}: {cause.lower()}") from None
