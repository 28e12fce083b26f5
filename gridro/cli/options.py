"""The arguments and options that several commands share, each with its default and its help."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any

import typer

import gridro

Command = Callable[..., None]
REQUIRED = ...  # typer's default for what must be given


@dataclass(frozen=True)
class Option:
    name: str  # the library's keyword. The flag has hyphens for its underscores.
    kind: Any
    default: Any
    metavar: str | None
    help: str

    def but(self, **changes: Any) -> "Option":
        return replace(self, **changes)

    def for_typer(self) -> Any:
        flag = "--" + self.name.replace("_", "-")
        return typer.Option(self.default, flag, metavar=self.metavar, help=self.help, readable=False)


class Argument(Option):
    def for_typer(self) -> Any:
        return typer.Argument(self.default, metavar=self.metavar, help=self.help)


def switch(name: str, text: str) -> Option:
    return Option(name, bool, False, None, text)


def takes(*options: Option) -> Callable[[Command], Command]:
    """Give a command the signature from which typer reads its options. It gets each as a keyword."""

    def declare(command: Any) -> Command:
        command.__signature__ = Signature(
            [
                Parameter(o.name, Parameter.KEYWORD_ONLY, default=o.for_typer(), annotation=o.kind)
                for o in options
            ]
        )
        return command

    return declare


def grouped(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments as the library takes them: the rarer ones in their groups."""
    arguments = dict(arguments)
    for name, kind in (("security", gridro.Security), ("algorithm", gridro.Algorithm)):
        given = {field.name: arguments.pop(field.name) for field in fields(kind) if field.name in arguments}
        if given:
            arguments[name] = kind(**given)
    return arguments


NETWORK = Argument(
    "network",
    str,
    REQUIRED,
    "NETWORK",
    "A pandapower .json or .xlsx, a MATPOWER .m, an OpenDSS .dss, a SimBench code, or a case's name.",
)
PHASES = switch("phases", "Model each phase of a pandapower network. An OpenDSS model always has them.")
SAMPLES = Option(
    "samples",
    str,
    None,
    "FILE",
    "A table with one row a sample, headed like load.3.p_mw; a bundled case; or profiles.",
)
NEEDED_SAMPLES = SAMPLES.but(default=REQUIRED)
HOLDOUT = Option(
    "holdout", str, None, "FILE", "Other samples to test on, or the fraction of --samples to set aside."
)
CONTROLS = Option(
    "controls",
    str,
    None,
    "RULE,RULE=VARIANT",
    "Among share, cap, volt-var, volt-watt, cos-phi-p, taps and balancing. The objective is then "
    "the expected cost. [default: a share for each plant]",
)
DROP_MISSING = switch("drop_missing", "Leave out rows with a missing value.")
OUT = Option("out", Path, None, "DIR", "Save the result and its page here.")
JSON = switch("json", "Print one JSON document and nothing else.")

RELIABILITY = Option(
    "reliability", float, None, "P", "Probability with which the limits must hold. [default: 0.95]"
)
CONFIDENCE = Option("confidence", float, 0.95, "C", "Confidence in the reliability, and of the intervals.")
CERTIFY = switch("certify", "Fit on one part of the samples, and certify the reliability on the rest.")
BLOCK = Option(
    "block",
    str,
    None,
    "day|3d|week|none",
    "The independent unit of a time series. [default: from the samples]",
)
METHOD = Option("method", str, "dro", "dro|naive|joint|moment|nominal", "What must hold.")
K = Option("k", int, None, "K", "Samples in which the limits must hold, in place of --reliability.")
ORDER = Option("order", int, 2, "N", "Highest moment that the moment method uses.")

OUTAGES = (
    Option("outages", str, None, "all|line.3,gen.2", "Keep the limits also with any one of these out."),
    Option(
        "outage_loading", float, None, "PERCENT", "The loading allowed in an outage. [default: the network's]"
    ),
)
SECURITY = (
    Option("voltage_limits", str, None, "LOW,HIGH", "In p.u., at every bus. [default: the network's]"),
    Option("loading_limit", float, None, "PERCENT", "Of every branch's rating. [default: the network's]"),
    Option("unbalance_limit", float, None, "PERCENT", "Of the voltage, with phases. [default: none]"),
    Option("hard_loading", float, None, "PERCENT", "A loading that no branch may exceed in any sample."),
    Option("hard_voltage", str, None, "LOW,HIGH", "Voltages in p.u. that no bus may leave in any sample."),
    switch("enforce_q_lims", "A generator at a Q limit stays there, and lets its voltage go."),
    *OUTAGES,
)

MODEL = Option("model", str, "dispatch", "dispatch|supply", "Choose setpoints, or size the supply.")
ALGORITHM = (
    Option("master", str, "auto", "auto|sdp|ipopt", "What solves each step's master problem."),
    Option(
        "separation", str, "tuned", "tuned|mip|printed", "What finds violated weightings for the dro method."
    ),
)
SOLVER = Option("solver", str, None, "NAME", "The SDP solver. [default: CLARABEL]")
TIME_LIMIT = Option(
    "time_limit", float, None, "SECONDS", "Return the best safe answer by then. [default: 120]"
)
SEED = Option("seed", int, 0, "N", "Seed of every random choice.")
JOBS = Option("jobs", int, 1, "N", "Local processes to solve in.")
SCHEDULER = Option("scheduler", str, None, "ADDRESS", "Solve on this Dask cluster, in place of --jobs.")
