"""Solve and check the random grids of some seeds. The exit status is 1 if any has a fault."""

import argparse
import json
import os
from dataclasses import asdict

from benchmarks.random_grids.trials import summary, trials


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.random_grids", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed, which is included")
    parser.add_argument("--no-check", action="store_true", help="only solve")
    parser.add_argument("--out", default=os.devnull, metavar="FILE", help="save a line of JSON for each seed")
    arguments = parser.parse_args()
    done = []
    with open(arguments.out, "w", encoding="utf-8") as out:
        for trial in trials(range(arguments.first, arguments.last + 1), checked=not arguments.no_check):
            print(trial, flush=True)
            print(json.dumps(asdict(trial)), file=out, flush=True)
            done.append(trial)
    print("", *summary(done), sep="\n")
    return int(any(trial.fault for trial in done))


if __name__ == "__main__":
    raise SystemExit(main())
