"""The profile that a name stands for, and help with a name that stands for none."""

from difflib import get_close_matches

import numpy as np

from gridro.api.types import Network
from gridro.errors import InputError, some
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Column, Samples
from gridro.io.findings import Findings
from gridro.io.network import carried_net
from gridro.io.pandapower.simbench import looks_like_code, renewable_profile
from gridro.io.profile_names import POWERS, PV, WIND, columns_by_profile, spelt
from gridro.io.tabular.headers import Catalogue

FLAT = "flat"
_USUAL = {PV: "PV5", WIND: "WP4"}  # the profiles that most of SimBench's plants of each kind follow
_LISTED = 12  # names of profiles in a message


def named_profile(
    profile: str, network: Network, grid: Grid, samples: Samples, is_own_year: bool
) -> tuple[np.ndarray, list[str]]:
    """Its (S,) values, and a note if they took a choice. `is_own_year` if the samples are the network's.

    It may be named in any way that a header may, or else by what the network's units follow. The year of a
    SimBench grid also has the profiles of that data set which none of its own plants follows.
    """
    catalogue = Catalogue(grid)
    (meaning,) = catalogue.resolve([profile], findings := Findings())
    if meaning is not None and meaning.column in samples.columns and meaning.column.whole_quantity in POWERS:
        return samples.values[:, samples.columns.index(meaning.column)], []
    followed = columns_by_profile(carried_net(network), samples)
    for name, place in followed.items():
        if spelt(name) == spelt(profile):
            return samples.values[:, place], [_choice(name, followed, catalogue, samples)]
    if is_own_year and isinstance(network, str) and looks_like_code(network):
        found = renewable_profile(network, _USUAL.get(spelt(profile), profile.strip()))
        if found is not None and len(found[1]) == len(samples):
            return found[1], [f"No plant here follows {profile}, so the profile is SimBench's {found[0]}."]
    raise InputError(
        _no_such_profile(profile, list(followed), catalogue, samples),
        *(problem for problem in findings.problems if catalogue.recognises(profile)),
    )


def _choice(name: str, followed: dict[str, int], catalogue: Catalogue, samples: Samples) -> str:
    place = followed[name]
    profiles = [each for each in followed if each not in (PV, WIND)]
    own = "".join(f", which follows {each}" for each in profiles if followed[each] == place and each != name)
    column = _titled(samples.columns[place], catalogue)
    note = f"The profile {name} is that of the largest such unit, {column}{own}."
    if others := [each for each in profiles if followed[each] != place]:
        return f"{note} --profile also takes {some(others, _LISTED)}."
    return note


def _no_such_profile(profile: str, followed: list[str], catalogue: Catalogue, samples: Samples) -> str:
    powers = [column for column in samples.columns if column.whole_quantity in POWERS]
    plants_first = sorted(powers, key=lambda column: column.element == "load")
    titles = [_titled(column, catalogue) for column in plants_first]
    sentences = [f"The profile {profile!r} is no column of active power in the samples."]
    if spelt(profile) in (PV, WIND):
        sentences.append(f"No sampled plant has the type or the SimBench profile of {spelt(profile)}.")
    known = {name.lower(): name for name in (*map(str, powers), *catalogue.names, *followed, PV, WIND, FLAT)}
    known.pop(profile.strip().lower(), None)
    close = get_close_matches(profile.lower(), known, n=1)
    if holding := [title for title in titles if profile.strip().lower() in title.lower()]:
        sentences.append(f"Did you mean {some(holding, 3)}?")
    elif close:
        sentences.append(f"Did you mean {known[close[0]]}?")
    if followed:
        sentences.append(f"This network's units follow {some(followed, _LISTED)}, and each is a profile.")
    columns = f", or a column such as {some(titles, 3)}" if titles else ""
    return " ".join([*sentences, f"Give flat, a yield simulator's file{columns}."])


def _titled(column: Column, catalogue: Catalogue) -> str:
    """With its unit's name, if it has one."""
    unit = catalogue.position.get(column[:2], -1)
    name = catalogue.grid.units.name[unit] if unit >= 0 else ""
    return f'{column} ("{name}")' if name else str(column)
