"""The command `mptp compile`."""

import click

from mptp.cli.console import say


@click.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now, so that no later command has to."""
    from mptp.analysis.precompiling import compile_all

    say(f"All kernels are compiled, in {compile_all()}")
