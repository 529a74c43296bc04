"""The command `mptp edit`."""

import contextlib
import sys
import threading
from pathlib import Path

import click

from mptp.base.errors import InputError
from mptp.base.extras import needing
from mptp.cli.console import say
from mptp.cli.flags import PATH, option


@click.command()
@click.argument("world", type=PATH)
@option("--jobs", "FILE", PATH, "The jobs to edit and plan; by default those beside the world.")
@option("--domain", "FILE", PATH, "With --problem, the task to plan in place of jobs.")
@option("--problem", "FILE", PATH, "Its places are offered by name.")
@option("--port", "N", click.IntRange(0, 65535), "On 127.0.0.1; 0 takes any that is free.", default=0)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def edit(
    world: Path, jobs: Path | None, domain: Path | None, problem: Path | None, port: int, no_browser: bool
) -> None:
    """Draw a world on a page in your browser, list jobs, plan and replay the runs.

    WORLD is a world file, or a ROS map's YAML file, beside which a new world is started.
    """
    if bool(domain) != bool(problem):
        raise InputError("give both --domain and --problem, or neither")
    if jobs and domain:
        raise InputError("give either --jobs, or --domain and --problem")
    with needing("editor"):
        from mptp.editor.server import Editor, serve
    import webbrowser

    from mptp.editor.draft import Draft
    from mptp.editor.task import TaskFiles

    draft = Draft(world, has_jobs=not domain, jobs=jobs)
    task = None
    if domain and problem:
        task = TaskFiles(domain, problem)

    def announce(address: str) -> None:
        say(address)
        print(f"Editing {draft.path}. Ctrl-C ends this.", file=sys.stderr)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with contextlib.suppress(KeyboardInterrupt):
        serve(Editor(draft, task), port, announce)
