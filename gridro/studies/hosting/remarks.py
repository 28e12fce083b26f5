"""The notes and warnings of a hosting study on its own sizes."""

from collections.abc import Sequence

import numpy as np

from gridro.algorithm import Termination
from gridro.errors import some
from gridro.grid.network.outages import in_words
from gridro.notes import warning
from gridro.report.hosting.sizes import size_text
from gridro.report.hosting.text import how_severe
from gridro.studies.hosting.connection import Connection
from gridro.studies.hosting.sites import Site

_NOTABLE = 0.01  # of the peak: a plant's own consumption at rest is less
_ABOUT_THE_SUM = {
    Termination.CONVERGED: "Their sum is a local optimum.",
    Termination.ROUND_LIMIT: "Their sum may not be the largest, as the search ran out of rounds.",
    Termination.SOLVER_FAILED: "Their sum may not be the largest, as a linear program failed in HiGHS.",
}
_NO_LIMITS = warning(
    "Warning: the network has no limits. Give it min_vm_pu, max_vm_pu and max_loading_percent, or give "
    "--voltage-limits and --loading-limit."
)


def on_fitted_sizes(termination: Termination) -> str:
    return warning(
        "Warning: the sizes are fitted to these samples, so their reliability is a guide and is not "
        f"certified. {_ABOUT_THE_SUM[termination]}"
    )


def on_severe_capacities(
    connection: Connection, sites: Sequence[Site], buses: np.ndarray, together: bool
) -> list[str]:
    """What happens at the capacity that lies furthest above its size within the ceiling."""
    severe = [place for place, site in enumerate(sites) if site.ceiling_cause is not None]
    if not severe:
        return []
    place = min(severe, key=lambda at: sites[at].within_ceiling / sites[at].capacity)
    site = sites[place]
    assert site.ceiling_cause is not None
    lead = "Warning: a capacity says how often limits break, and not how badly."
    if np.isinf(site.capacity):
        return [
            warning(
                f"{lead} The new unit is on so seldom that no size at bus {buses[place]} breaks them too "
                f"often. Above {size_text(site.within_ceiling)} there is a severe breach: "
                f"{site.ceiling_cause.text}."
            )
        ]
    places, where = np.array([place]), f"at bus {buses[place]}"
    if together:
        places, where = np.flatnonzero([0 < each.alone < np.inf for each in sites]), "in all"
    sizes = np.array([sites[at].capacity for at in places])
    what = how_severe(connection.at(places).breaches(sizes), site.seen.not_converged, len(connection))
    return [warning(f"{lead} With {size_text(sizes.sum())} {where}, {what}.")]


def on_the_connection(connection: Connection, sets_q: bool) -> list[str]:
    notes = []
    if len(connection.case.limits) == 0:
        notes.append(_NO_LIMITS)
    kept = set(connection.at(np.arange(len(connection.sites))).case.outages)
    if cutting := [in_words(outage) for outage in connection.case.outages if outage not in kept]:
        notes.append(
            warning(
                "Warning: these outages cut off one of the buses, and are skipped while a new unit is "
                f"there: {some(cutting, 12)}."
            )
        )
    if (connection.unit.profile < -_NOTABLE).any():
        notes.append("The profile is negative in some samples, in which the new unit's power is reversed.")
    if not sets_q:
        notes.append("The new unit has a power factor of 1.")
    return [*notes, "The rest of the grid stays at its own setpoints and taps, and is not curtailed."]
