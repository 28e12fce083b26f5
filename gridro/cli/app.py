"""The list of commands."""

import os
from typing import Annotated

import typer

import gridro
from gridro.cli import grids, studies
from gridro.cli.help import GroupedCommand

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    grids.demo,
    grids.solve,
    grids.validate,
    studies.compare,
    studies.hosting,
    studies.sweep,
    studies.exactness,
    grids.samples,
    grids.bounds,
):
    app.command(cls=GroupedCommand)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridro {gridro.__version__}")
        raise typer.Exit()


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Risk-limited dispatch of power grids from sampled loads, checked by AC power flow.

    Exit status: 0 solved, 1 no solution, 2 bad input.
    """


def main() -> None:
    # Arrow's own allocator reserves 1 GiB to read Parquet, and only this variable turns that off.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    app(prog_name="gridro")
