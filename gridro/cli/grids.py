"""The commands that work on one grid. Each imports the library only when it runs, so --help is quick."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gridro
from gridro.cli import options as o
from gridro.cli.console import answer, working
from gridro.errors import InputError


def demo(out: o.Out = None, as_json: o.Json = False) -> None:
    """Find certified feed-in caps for a bundled 99-bus feeder, and test them on unseen samples."""
    case = "mv-rural"
    _solve(as_json, out, network=case, samples=case, holdout=case, controls="cap", certify=True)


def solve(
    network: o.Network,
    samples: o.Samples = None,
    holdout: o.Holdout = None,
    controls: o.Controls = None,
    reliability: o.Reliability = None,
    confidence: o.Confidence = 0.95,
    certify: o.Certify = False,
    block: o.Block = None,
    method: o.Method = "dro",
    k: Annotated[
        int | None,
        Option("--k", metavar="K", help="Samples in which they must hold, in place of --reliability."),
    ] = None,
    order: o.Order = 2,
    hard_loading: o.HardLoading = None,
    hard_voltage: o.HardVoltage = None,
    enforce_q_lims: o.EnforceQLims = False,
    outages: o.Outages = None,
    outage_loading: o.OutageLoading = None,
    model: o.Model = "dispatch",
    master: o.Master = "auto",
    separation: o.Separation = "tuned",
    solver: o.Solver = None,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    drop_missing: o.DropMissing = False,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Find the cheapest setpoints that keep the limits. With no samples, solve a plain AC OPF."""
    _solve(**locals())


def _solve(as_json: bool, out: Path | None, **arguments: Any) -> None:
    with working():
        from gridro.io.atomic import check_folder

        if out is not None:
            check_folder(out)
        result = gridro.solve(**o.grouped(arguments))
        saved = "" if out is None else f"\n\nSaved in {result.save(out)}. Open report.html there."
    answer(result.to_dict(), f"{result!r}{saved}", as_json, result.objective is not None)


def validate(
    folder: Annotated[str, Argument(metavar="RESULT_DIR", help="A folder that solve --out wrote.")],
    samples: o.Samples,
    block: o.Block = None,
    outages: o.Outages = None,
    outage_loading: o.OutageLoading = None,
    drop_missing: o.DropMissing = False,
    as_json: o.Json = False,
) -> None:
    """Test saved setpoints on other samples, by AC power flow."""
    with working():
        from gridro.report.solve.summary import validation_summary

        result = gridro.load_result(folder)
        rates = result.validate(
            samples or "",
            drop_missing=drop_missing,
            block=block,
            outages=outages,
            outage_loading=outage_loading,
        )
    answer(rates, validation_summary(result.to_dict(), rates, outages), as_json)


def bounds(
    network: o.Network,
    samples: o.Samples = None,
    stats: Annotated[
        str | None,
        Option(metavar="FILE", help="In place of samples: each quantity's mean, std, min and max."),
    ] = None,
    drop_missing: o.DropMissing = False,
    as_json: o.Json = False,
) -> None:
    """Bound a radial feeder's expected losses when the loads' correlations are unknown."""
    with working():
        from gridro.report.solve.summary import losses_summary

        found = asdict(gridro.loss_bounds(network, samples, stats=stats, drop_missing=drop_missing))
    answer(found, losses_summary(found), as_json)


def samples(
    network: o.Network,
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.", readable=False)],
    template: Annotated[bool, Option("--template", help="One row, with the network's own values.")] = False,
    count: Annotated[int, Option(metavar="N", help="Number of samples.")] = 1000,
    spread: Annotated[
        float, Option(metavar="F", help="Standard deviation, as a fraction of each value.")
    ] = 0.1,
    correlation: Annotated[float, Option(metavar="R", help="Between two loads, or two sgens.")] = 0.5,
    seed: o.Seed = 0,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write seeded synthetic samples for a network, or a template to fill in."""
    with working():
        from gridro.io.atomic import write_files
        from gridro.io.output import csv_text

        if out.suffix.lower() != ".csv":
            raise InputError(f"The samples are written as CSV, so {out} must end in .csv.")
        if out.exists() and not force:
            raise InputError(f"{out} exists. Choose another name, or replace it with --force.")
        count, spread = (1, 0.0) if template else (count, spread)
        table = gridro.make_samples(network, count, spread=spread, correlation=correlation, seed=seed)
        write_files(out.parent, {out.name: csv_text(table)})
    what = "a template" if template else f"{count} synthetic samples"
    answer(None, f"Wrote {what} of {table.shape[1]} quantities to {out}.", as_json=False)
