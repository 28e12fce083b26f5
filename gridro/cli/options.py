"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Network = Annotated[
    str,
    Argument(
        metavar="NETWORK",
        help="A pandapower .json, a MATPOWER .m, or the name of a bundled or pandapower.networks case.",
    ),
]
Samples = Annotated[
    str | None,
    Option(metavar="FILE", help="A table with one row a sample, headed like load.3.p_mw; or a bundled case."),
]
Holdout = Annotated[
    str | None,
    Option(metavar="FILE", help="Other samples to test on, or the fraction of --samples to set aside."),
]
Confidence = Annotated[
    float, Option(metavar="C", help="Confidence in the reliability, and of the intervals.")
]
Model = Annotated[str, Option(metavar="dispatch|supply", help="Choose setpoints, or size the supply.")]
Solver = Annotated[str | None, Option(metavar="NAME", help="The SDP solver. [default: CLARABEL]")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Return the best safe answer by then. [default: 120]")
]
Seed = Annotated[int, Option(metavar="N", help="Seed of every random choice.")]
DropMissing = Annotated[bool, Option("--drop-missing", help="Leave out rows with a missing value.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Save the result and its page here.", readable=False)]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
