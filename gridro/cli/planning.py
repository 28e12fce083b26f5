"""The commands for a planner's questions. Each imports the library only when it runs, so --help is quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import gridro
from gridro.cli import options as o
from gridro.cli.console import answer, working

K = Annotated[
    int | None, Option("--k", metavar="K", help="Samples in which the limits must hold, for --reliability.")
]


def compare(
    network: o.Network,
    samples: o.Samples,
    holdout: Annotated[
        str | None,
        Option(metavar="FILE", help="Other samples to test on, or a fraction of --samples. [default: 0.2]"),
    ] = None,
    controls: Annotated[
        list[str] | None,
        Option(
            metavar="LIST",
            help="One remedy, as for solve, such as cap,volt-var. Repeat it for each. [default: the usual "
            "ones that the network allows]",
        ),
    ] = None,
    reliability: o.Reliability = None,
    confidence: o.Confidence = 0.95,
    certify: o.Certify = False,
    block: o.Block = None,
    method: Annotated[str, Option(metavar="dro|naive|joint|moment", help="What must hold.")] = "dro",
    k: K = None,
    hard_loading: o.HardLoading = None,
    hard_voltage: o.HardVoltage = None,
    enforce_q_lims: o.EnforceQLims = False,
    outages: o.Outages = None,
    outage_loading: o.OutageLoading = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each remedy. [default: 120]")
    ] = None,
    seed: o.Seed = 0,
    drop_missing: o.DropMissing = False,
    jobs: Annotated[int, Option(metavar="N", help="Local processes to solve in.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Solve on this Dask cluster, in place of --jobs.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Tell which remedy loses the least energy. With --out, a stopped comparison resumes."""
    controls = controls or None
    _compare(**locals())


def _compare(as_json: bool, **arguments: Any) -> None:
    with working():
        from gridro.report.compare.text import compare_summary
        from gridro.studies.runner.tables import document_of

        table = gridro.compare(**o.grouped(arguments))
    text = compare_summary(table) + _saved(arguments["out"], "compare")
    answer(document_of(table, "rows"), text, as_json, table.attrs["best"] is not None)


def hosting(
    network: o.Network,
    samples: o.Samples,
    profile: Annotated[
        str,
        Option(metavar="COLUMN|flat", help="The new unit's shape: a column of the samples, or full power."),
    ],
    buses: Annotated[str | None, Option(metavar="I,I,...", help="Their indices. [default: all]")] = None,
    load: Annotated[bool, Option("--load", help="Connect a load in place of a plant.")] = False,
    together: Annotated[
        bool, Option("--together", help="Size all these buses at once, for the largest sum.")
    ] = False,
    controls: Annotated[
        str | None,
        Option(metavar="RULE=VARIANT,...", help="Fixed rules for the new plant: cap=0.7,volt-var=vde4105."),
    ] = None,
    reliability: o.Reliability = None,
    confidence: o.Confidence = 0.95,
    block: o.Block = None,
    k: K = None,
    drop_missing: o.DropMissing = False,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Tell how much new generation, or load, each bus can take."""
    _hosting(**locals())


def _hosting(as_json: bool, **arguments: Any) -> None:
    with working():
        from gridro.report.hosting.text import hosting_summary
        from gridro.studies.runner.tables import document_of

        table = gridro.hosting(**arguments)
    text = hosting_summary(table) + _saved(arguments["out"], "hosting")
    answer(document_of(table, "buses"), text, as_json, table.attrs["status"] == "feasible")


def _saved(out: Path | None, name: str) -> str:
    return "" if out is None else f"\n\nSaved in {out}. Open {name}.html there."
