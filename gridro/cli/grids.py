"""The commands that work on one grid. Each imports the library only when it runs, so --help is quick."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import gridro
from gridro.cli import options as o
from gridro.cli.console import answer, working
from gridro.cli.options import Argument, Option, switch, takes
from gridro.errors import InputError


@takes(o.OUT, o.JSON)
def demo(**arguments: Any) -> None:
    """Find certified feed-in caps for a bundled 99-bus feeder, and test them on unseen samples."""
    case = "mv-rural"
    solve(network=case, samples=case, holdout=case, controls="cap", certify=True, **arguments)


@takes(
    *(o.NETWORK, o.PHASES, o.SAMPLES, o.HOLDOUT, o.CONTROLS),
    *(o.RELIABILITY, o.CONFIDENCE, o.CERTIFY, o.BLOCK, o.METHOD, o.K, o.ORDER),
    *o.SECURITY,
    *(o.MODEL, *o.ALGORITHM, o.SOLVER, o.TIME_LIMIT, o.SEED, o.DROP_MISSING, o.OUT, o.JSON),
)
def solve(out: Path | None, json: bool, **arguments: Any) -> None:
    """Find the cheapest setpoints that keep the limits. With no samples, solve a plain AC OPF."""
    with working():
        from gridro.io.atomic import check_folder

        if out is not None:
            check_folder(out)
        result = gridro.solve(**o.grouped(arguments))
        saved = "" if out is None else f"\n\nSaved in {result.save(out)}. Open report.html there."
    answer(result.to_dict(), f"{result!r}{saved}", json, result.objective is not None)


@takes(
    Argument("folder", str, o.REQUIRED, "RESULT_DIR", "A folder that solve --out wrote."),
    *(o.NEEDED_SAMPLES, o.BLOCK, *o.OUTAGES, o.DROP_MISSING, o.JSON),
)
def validate(folder: str, json: bool, **arguments: Any) -> None:
    """Test saved setpoints on other samples, by AC power flow."""
    with working():
        from gridro.report.solve.summary import validation_summary

        result = gridro.load_result(folder)
        rates = result.validate(**arguments)
    answer(rates, validation_summary(result.to_dict(), rates, arguments["outages"]), json)


@takes(
    o.NETWORK,
    o.SAMPLES,
    Option("stats", str, None, "FILE", "In place of samples: each quantity's mean, std, min and max."),
    o.DROP_MISSING,
    o.JSON,
)
def bounds(json: bool, **arguments: Any) -> None:
    """Bound a radial feeder's expected losses when the loads' correlations are unknown."""
    with working():
        from gridro.report.solve.summary import losses_summary

        found = asdict(gridro.loss_bounds(**arguments))
    answer(found, losses_summary(found), json)


@takes(
    o.NETWORK,
    Option("out", Path, o.REQUIRED, "FILE", "The CSV file to write."),
    switch("template", "One row, with the network's own values."),
    Option("count", int, 1000, "N", "Number of samples."),
    Option("spread", float, 0.1, "F", "Standard deviation, as a fraction of each value."),
    Option("correlation", float, 0.5, "R", "Between two loads, or two sgens."),
    o.SEED,
    switch("force", "Replace the file if it exists."),
)
def samples(out: Path, template: bool, force: bool, count: int, spread: float, **arguments: Any) -> None:
    """Write seeded synthetic samples for a network, or a template to fill in."""
    with working():
        from gridro.io.atomic import write_files
        from gridro.io.output import csv_text

        if out.suffix.lower() != ".csv":
            raise InputError(f"The samples are written as CSV, so {out} must end in .csv.")
        if out.exists() and not force:
            raise InputError(f"{out} exists. Choose another name, or replace it with --force.")
        count, spread = (1, 0.0) if template else (count, spread)
        table = gridro.make_samples(count=count, spread=spread, **arguments)
        write_files(out.parent, {out.name: csv_text(table)})
    what = "a template" if template else f"{count} synthetic samples"
    answer(None, f"Wrote {what} of {table.shape[1]} quantities to {out}.", as_json=False)
