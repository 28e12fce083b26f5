"""The commands that run studies. Each imports the library only when it runs, so --help is quick."""

from typing import Annotated, Any

from typer import Argument, Option

import gridro
from gridro.cli import options as o
from gridro.cli.console import answer, working

Jobs = Annotated[int, Option(metavar="N", help="Local processes to solve in.")]


def sweep(
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK",
            help="A network as for solve, an .npz file of matrices, or brock for the paper's experiment.",
        ),
    ],
    samples: o.Samples = None,
    holdout: o.Holdout = None,
    controls: o.Controls = None,
    reliability: Annotated[
        str | None, Option(metavar="P,P,...", help="Sweep over these reliabilities, in place of --k.")
    ] = None,
    k: Annotated[
        str | None,
        Option("--k", metavar="K,K,...", help="Or all. [default: all to S = 30, else ten from 0.8 S to S]"),
    ] = None,
    method: Annotated[
        str, Option(metavar="M,M,...", help="Among dro, naive, joint, moment and nominal.")
    ] = "dro,naive",
    repeats: Annotated[int, Option(metavar="N", help="Training sets, resampled from the samples.")] = 1,
    train_size: Annotated[
        int | None, Option(metavar="S", help="Train on random subsets of so many samples.")
    ] = None,
    confidence: o.Confidence = 0.95,
    certify: o.Certify = False,
    block: o.Block = None,
    hard_loading: o.HardLoading = None,
    hard_voltage: o.HardVoltage = None,
    enforce_q_lims: o.EnforceQLims = False,
    outages: o.Outages = None,
    outage_loading: o.OutageLoading = None,
    model: o.Model = "dispatch",
    master: o.Master = "auto",
    separation: o.Separation = "tuned",
    order: Annotated[int, Option(metavar="N", help="Highest moment of the moment method.")] = 2,
    solver: o.Solver = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each point. [default: 120]")
    ] = None,
    seed: o.Seed = 0,
    drop_missing: o.DropMissing = False,
    jobs: Jobs = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Solve on this Dask cluster, in place of --jobs.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Trace cost, energy lost and held-out rates against k or the reliability. With --out, it resumes."""
    _study("sweep", **locals())


def exactness(
    network: Annotated[str | None, Argument(metavar="[NETWORK]", help="A network, as for solve.")] = None,
    samples: o.Samples = None,
    random_trees: Annotated[
        int | None, Option(metavar="COUNT", help="Seeded random QCQPs on trees, in place of a network.")
    ] = None,
    nodes: Annotated[int | None, Option(metavar="N", help="Nodes of each tree. [default: 20]")] = None,
    extra_edges: Annotated[
        str | None, Option(metavar="E,E,...", help="Solve each tree with so many edges added. [default: 0]")
    ] = None,
    matrices: Annotated[
        str | None, Option(metavar="real|complex", help="The trees' entries. [default: complex]")
    ] = None,
    k: Annotated[int | None, Option("--k", metavar="K", help="With --samples, as for solve.")] = None,
    model: o.Model = "dispatch",
    solver: o.Solver = None,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    drop_missing: o.DropMissing = False,
    jobs: Jobs = 1,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Tell whether the relaxation is sure to be exact, measure whether it is, and say why."""
    _study("exactness", **locals())


def _study(name: str, as_json: bool, **arguments: Any) -> None:
    with working():
        from gridro.report.exactness.text import exactness_summary
        from gridro.report.sweep.text import sweep_summary
        from gridro.studies.runner.tables import document_of

        table = getattr(gridro, name)(**o.grouped(arguments))
    key, summary = ("rows", sweep_summary) if name == "sweep" else ("cases", exactness_summary)
    saved = "" if arguments["out"] is None else f"\n\nSaved in {arguments['out']}. Open {name}.html there."
    answer(document_of(table, key), summary(table) + saved, as_json, table["objective"].notna().any())
