"""The moment methods on the examples of their papers: time after imports, and error in the value."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import table, timed, verdict
from gridro.moments import minimize_box_qp, solve_moment_dro
from tests.moments.nie_examples import EXAMPLES
from tests.moments.submodular_examples import GAP_C, GAP_Q, SUBQUANTILES, path, random_instance, subquantile
from tests.moments.surface_examples import TABLE_11, example_4

ACCURACY = 1e-6
Row = tuple[str, str, str, str, str]


def _row(name: str, target: float | None, seconds: float, error: float, proved: bool = True) -> Row:
    misses = {
        "time": target is not None and seconds > target,
        "value": not error <= ACCURACY,
        "proof of optimality": not proved,
    }
    missed = ", ".join(what for what, miss in misses.items() if miss)
    outcome = f"{verdict(False)}: {missed}" if missed else verdict(True)
    return name, "none" if target is None else f"{target:g} s", f"{seconds:.2f} s", f"{error:.0e}", outcome


def _moment_sos() -> Iterator[Row]:
    for name, (arguments, value, _) in EXAMPLES.items():
        seconds, result = timed(solve_moment_dro, **arguments)
        error = np.inf if result.objective is None else abs(result.objective - value)
        yield _row(f"Nie et al., Example {name}", 2, seconds, error, result.status == "optimal")


def _table_11() -> Row:
    seconds, runs = timed(lambda: [example_4(order) for order in range(len(TABLE_11))])
    found = [np.inf if x.value is None else x.value[0] for x, _ in runs]
    proved = all(result.status == "optimal" for _, result in runs)
    error = np.abs(np.subtract(found, TABLE_11)).max()
    return _row("Mehrotra and Papp, all of Table 11", 20, seconds, error, proved)


def _submodular() -> Iterator[Row]:
    seconds, result = timed(minimize_box_qp, GAP_Q, GAP_C)
    yield _row("Box QP with a gap, n = 4", None, seconds, abs(result.lower_bound - (4 * np.sqrt(3) - 7)))
    for size in (20, 50, 100):
        seconds, result = timed(minimize_box_qp, *random_instance(np.random.default_rng(0), size))
        gap = 1 - result.objective / result.lower_bound
        yield _row(f"Dense box QP, n = {size} (relative gap)", None, seconds, gap, result.tight)
    cases = [(alpha, kind, value) for kind, values in SUBQUANTILES.items() for alpha, value in values.items()]
    seconds, errors = timed(
        lambda: [abs(subquantile(path(10, 2), alpha, kind).objective + value) for alpha, kind, value in cases]
    )
    yield _row(f"Burer and Natarajan, Example 4, {len(cases)} values at n = 10", None, seconds, max(errors))


def run() -> list[str]:
    solve_moment_dro(**EXAMPLES["5.1"][0])  # cvxpy and SymPy import parts of themselves on first use
    rows = [*_moment_sos(), _table_11(), *_submodular()]
    return [
        f"Each value must lie within {ACCURACY:g} of its reference.",
        "",
        *table(("problem", "target", "measured", "error", "result"), rows),
    ]


if __name__ == "__main__":
    print("\n".join(run()))
