"""The commands that run studies. Each imports the library only when it runs, so --help is quick."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import gridro
from gridro.cli import options as o
from gridro.cli.console import answer, working
from gridro.cli.options import Option, switch, takes


@takes(
    o.NETWORK,
    o.PHASES,
    o.NEEDED_SAMPLES,
    o.HOLDOUT.but(help="Other samples to test on, or a fraction of --samples. [default: 0.2]"),
    o.CONTROLS.but(
        kind=list[str],
        metavar="LIST",
        help="One remedy, as for solve, such as cap,volt-var. Repeat it for each. [default: the usual "
        "ones that the network allows]",
    ),
    *(o.RELIABILITY, o.CONFIDENCE, o.CERTIFY, o.BLOCK, o.METHOD.but(metavar="dro|naive|joint|moment"), o.K),
    *o.SECURITY,
    o.TIME_LIMIT.but(help="For each row. [default: 120]"),
    *(o.SEED, o.DROP_MISSING, o.JOBS, o.SCHEDULER, o.OUT, o.JSON),
)
def compare(controls: list[str] | None, **arguments: Any) -> None:
    """Tell which remedy loses the least energy. With --out, a stopped comparison resumes."""
    _study(
        "compare",
        "rows",
        lambda table: table.attrs["best"] is not None,
        controls=controls or None,
        **arguments,
    )


@takes(
    o.NETWORK,
    o.PHASES,
    o.NEEDED_SAMPLES,
    Option(
        "profile",
        str,
        o.REQUIRED,
        "COLUMN|pv|wind|FILE|flat",
        "The new unit's shape: a column of the samples, that of the largest PV or wind plant, a yield "
        "simulator's file, or full power.",
    ),
    Option("buses", str, None, "I,I,...", "Their indices, or an OpenDSS model's names. [default: all]"),
    Option("phase", str, None, "1|2|3|all", "The phase to connect to, with phases. [default: all]"),
    switch("load", "Connect a load in place of a plant."),
    switch("together", "Size all these buses at once, for the largest sum."),
    o.CONTROLS.but(
        metavar="RULE=VARIANT,...", help="Fixed rules for the new plant: cap=0.7,volt-var=vde4105."
    ),
    *(o.RELIABILITY, o.CONFIDENCE, o.BLOCK, o.K, *o.SECURITY, o.DROP_MISSING, o.OUT, o.JSON),
)
def hosting(**arguments: Any) -> None:
    """Tell how much new generation, or load, each bus can take."""
    _study("hosting", "buses", lambda table: table.attrs["status"] == "feasible", **arguments)


@takes(
    o.NETWORK.but(
        help="A network as for solve, an .npz file of matrices, or brock for the paper's experiment."
    ),
    *(o.PHASES, o.SAMPLES, o.HOLDOUT, o.CONTROLS),
    Option("reliability", str, None, "P,P,...", "Sweep over these reliabilities, in place of --k."),
    Option("k", str, None, "K,K,...", "Or all. [default: all to S = 30, else ten from 0.8 S to S]"),
    Option("method", str, "dro,naive", "M,M,...", "Among dro, naive, joint, moment and nominal."),
    Option("repeats", int, 1, "N", "Training sets, resampled from the samples."),
    Option("train_size", int, None, "S", "Train on random subsets of so many samples."),
    *(o.CONFIDENCE, o.CERTIFY, o.BLOCK, *o.SECURITY, o.MODEL, *o.ALGORITHM, o.ORDER, o.SOLVER),
    o.TIME_LIMIT.but(help="For each point. [default: 120]"),
    *(o.SEED, o.DROP_MISSING, o.JOBS, o.SCHEDULER, o.OUT, o.JSON),
)
def sweep(**arguments: Any) -> None:
    """Trace cost, energy lost and held-out rates against k or the reliability. With --out, it resumes."""
    _study("sweep", "rows", _has_a_cost, **arguments)


@takes(
    o.NETWORK.but(default=None, metavar="[NETWORK]", help="A network, as for solve."),
    o.SAMPLES,
    Option("random_trees", int, None, "COUNT", "Seeded random QCQPs on trees, in place of a network."),
    Option("nodes", int, None, "N", "Nodes of each tree. [default: 20]"),
    Option("extra_edges", str, None, "E,E,...", "Solve each tree with so many edges added. [default: 0]"),
    Option("matrices", str, None, "real|complex", "The trees' entries. [default: complex]"),
    o.K.but(help="With --samples, as for solve."),
    *(o.MODEL, o.SOLVER, o.TIME_LIMIT, o.SEED, o.DROP_MISSING, o.JOBS, o.OUT, o.JSON),
)
def exactness(**arguments: Any) -> None:
    """Tell whether the relaxation is sure to be exact, measure whether it is, and say why."""
    _study("exactness", "cases", _has_a_cost, **arguments)


def _study(name: str, key: str, is_solved: Callable[[Any], bool], json: bool, **arguments: Any) -> None:
    """Run `gridro.NAME`, and print its table by `NAME_summary`, or under `key` in its document."""
    with working():
        from gridro.studies.runner.tables import document_of

        table = getattr(gridro, name)(**o.grouped(arguments))
        text = getattr(import_module(f"gridro.report.{name}.text"), f"{name}_summary")(table)
    saved = "" if arguments["out"] is None else f"\n\nSaved in {arguments['out']}. Open {name}.html there."
    answer(document_of(table, key), text + saved, json, is_solved(table))


def _has_a_cost(table: Any) -> bool:
    return bool(table["objective"].notna().any())
