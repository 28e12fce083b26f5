"""What a hosting study reads besides a solve's inputs: the new unit's profile, and its buses."""

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridro.api.inputs import Inputs, read_grid, read_inputs, table_source
from gridro.api.types import Network, Table
from gridro.checks import Problems
from gridro.documents import plain_index
from gridro.errors import InputError, some
from gridro.grid.network.model import AbsentUnit, Grid
from gridro.grid.scenarios.samples import Column, Samples
from gridro.io.tables import PROFILES, is_profiles, read_samples
from gridro.io.tabular.headers import Catalogue
from gridro.io.yields import at_samples, is_simulated, read_yield
from gridro.notes import is_warning
from gridro.studies.hosting.named_profile import FLAT, named_profile
from gridro.studies.lists import listed, whole_numbers

_OWN_COLUMN = Column("profile", 0, "p_mw")  # stands for a column that belongs to no element of the network


def read_with_profile(
    network: Network,
    samples: Table,
    profile: str,
    drop_missing: bool,
    problems: Problems,
    phases: bool = False,
) -> tuple[Inputs, np.ndarray, list[str]]:
    """The inputs, the profile's (S,) values as they are given, and a note if they had to be chosen.

    `problems` are those so far.
    """
    if not isinstance(profile, str) or not profile.strip():
        problems.append(
            f"The profile is a column's header like sgen.0.p_mw, pv, wind, a file, or flat; not {profile!r}."
        )
    if samples is None:
        problems.append("A hosting study needs samples of the grid's loads and generation. Give them.")

    def read(table: Table | Samples) -> Inputs:
        return read_inputs(network, table, None, 0, drop_missing, Problems(problems), phases=phases)

    if isinstance(profile, str) and profile.strip().lower() != FLAT and os.path.isfile(profile):
        own = problems.attempt(read_yield, profile)  # a table of its own, such as a yield simulator's
        inputs = read(samples)
        assert own is not None and inputs.samples is not None
        values, how = at_samples(own, inputs.samples)
        return replace(inputs, notes=(*inputs.notes, *own.notes, how)), values, []
    try:
        inputs = read(samples)
    except InputError:
        # The table may have been refused for the profile's own column.
        if problems or (apart := _profile_apart(network, samples, profile, drop_missing, phases)) is None:
            raise
        return read(apart[0]), apart[1], []
    assert inputs.samples is not None
    if profile.strip().lower() == FLAT:
        return inputs, np.ones(len(inputs.samples)), []
    is_own_year = is_profiles(samples) and not os.path.isfile(PROFILES)
    return inputs, *named_profile(profile, network, inputs.grid, inputs.samples, is_own_year)


def with_peak_of_one(values: np.ndarray, profile: str) -> np.ndarray:
    if not values.max() > 0:
        what = "never positive" if values.any() else "zero in every sample"
        raise InputError(
            f"The profile {profile} is {what}, so it has no peak. Choose another column, or flat."
        )
    return values / values.max()


def read_phase(given: int | str | None, grid: Grid) -> int | None:
    """None stands for all phases."""
    if given is None or str(given).strip().lower() == "all":
        return None
    if str(given).strip() not in ("1", "2", "3"):
        raise InputError(f"The phase is 1, 2, 3 or all, not {given!r}.")
    if grid.phases is None:
        raise InputError(f"{grid.name} is modelled as balanced, so it has no phase {given}. Add --phases.")
    return int(given)


def read_buses(given: Iterable[int | str] | str | int | None, grid: Grid, phase: int | None) -> np.ndarray:
    """(buses, 2) each bus and its node, in order. None stands for all energised ones with the phase."""
    buses, meters = grid.buses[np.argsort(grid.buses[:, 0])], grid.meters
    if given is not None:
        buses = buses[np.isin(buses[:, 0], _wanted_buses(given, buses[:, 0], grid))]
    has_phase = np.isin(buses[:, 1], meters.node[(meters.phase == phase) | (phase is None)])
    if not has_phase.any() or (given is not None and not has_phase.all()):
        lacking = some(grid.bus_index(buses[~has_phase, 0]))
        raise InputError(f"These buses have no phase {phase or ''}: {lacking}. Choose another phase, or all.")
    return buses[has_phase]


def _wanted_buses(given: Iterable[int | str] | str | int, buses: np.ndarray, grid: Grid) -> list[int]:
    known = dict(zip(grid.bus_index(buses).tolist(), buses.tolist(), strict=True))
    wanted: list[int] | list[str]
    if grid.phases is not None and grid.phases.by_name:
        wanted, what = [str(name).lower() for name in listed(given)], f"names such as {some(known, 3)},"
    else:
        wanted = whole_numbers("bus", given, min(int(buses[0]), 0))
        what = f"indices of its bus table, which run from {buses[0]} to {buses[-1]},"
    if (unknown := [bus for bus in wanted if bus not in known]) or not wanted:
        raise InputError(
            f"The network has no energised bus {some(unknown)}. Give {what} of buses that are in service and "
            "connected to a slack."
        )
    return [known[bus] for bus in wanted]


def _profile_apart(
    network: Network, samples: Table, profile: str, drop_missing: bool, phases: bool
) -> tuple[Samples, np.ndarray] | None:
    """The samples without a column that is headed `profile`, and that column. None if there is none.

    The column is read as that of an absent unit with this name, so it may come in any layout of a table.
    """
    grid = Problems().attempt(read_grid, network, phases)
    is_in_network = isinstance(samples, str) and samples == PROFILES
    if (
        grid is None
        or is_in_network
        or profile.strip().lower() == FLAT
        or Catalogue(grid).recognises(profile)
    ):
        return None
    if is_simulated(samples, profile, Catalogue(grid)):
        own = read_yield(samples, profile)
        return _at_own_values(
            grid, Samples((), np.zeros((len(own.values), 0)), True, own.notes, own.times)
        ), own.values
    stand_in = AbsentUnit(_OWN_COLUMN.element, _OWN_COLUMN.number, profile, False, 0.0)
    grid = replace(grid, absent=(*grid.absent, stand_in))
    table = read_samples(table_source(samples), grid, drop_missing=drop_missing)
    if _OWN_COLUMN not in table.columns:
        return None
    at, label = table.columns.index(_OWN_COLUMN), str(_OWN_COLUMN)
    # The warning on absent units is made again, without this one, when the rest is read.
    notes = [note for note in table.notes if not (label in note and is_warning(note))]
    rest = replace(
        table,
        columns=table.columns[:at] + table.columns[at + 1 :],
        values=np.delete(table.values, at, axis=1),
        notes=tuple(note.replace(label, profile) if label in note else note for note in notes),
    )
    return rest if rest.columns else _at_own_values(grid, rest), table.values[:, at]


def _at_own_values(grid: Grid, times: Samples) -> Samples:
    """Samples in which all keep the network's values. They need a column, so the slack's voltage is one."""
    units = grid.units
    slack = int(np.argmax(units.slack))
    note = "The table holds only the profile, so all loads and plants keep the network's own values."
    return replace(
        times,
        columns=(Column(units.element[slack], plain_index(units.index[slack]), "vm_pu"),),
        values=np.full((len(times), 1), units.vm[slack]),
        notes=(*times.notes, note),
    )
