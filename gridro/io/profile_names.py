"""The units of a network by what they follow: pv, wind, or the name of a SimBench profile such as WP4."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridro.documents import Index
from gridro.grid.scenarios.samples import Samples

PV, WIND = "pv", "wind"
POWERS = ("p_mw", "max_p_mw")  # the quantities that can be a profile
_SYNONYMS = {"solar": PV, "photovoltaic": PV, "wp": WIND}
# How SimBench's profiles begin, and the values of pandapower's `type` column.
_KINDS = {PV: re.compile(r"(pv|solar|photovoltaic)(?![a-z])"), WIND: re.compile(r"(wp|wt|wind)(?![a-z])")}
_PLANTS = ("sgen", "gen", "asymmetric_sgen", "pvsystem")


def columns_by_profile(net: Mapping[str, Any] | None, samples: Samples) -> dict[str, int]:
    """For pv, wind and each profile of the network: the place of its unit with the highest sampled power.

    The kinds come first, then the profiles of plants, and then those of loads.
    """
    peaks, kinds, profiles = samples.values.max(axis=0), dict[str, int](), dict[str, int]()
    places = [
        at for at, column in enumerate(samples.columns) if column.whole_quantity in POWERS and peaks[at] > 0
    ]
    for at in sorted(places, key=lambda at: -peaks[at]):
        element, index, _ = samples.columns[at]
        if profile := _cell(net, element, index, "profile"):
            profiles.setdefault(profile, at)
        # SimBench's type is PV also for whole lower grids, whose profile tells them apart.
        text = (profile or _cell(net, element, index, "type")).lower()
        if element == "asymmetric_sgen":  # its type is wye or delta
            text = _cell(net, element, index, "name").lower()
        for kind, pattern in _KINDS.items():
            if element in _PLANTS and pattern.match(PV if element == "pvsystem" else text):
                kinds.setdefault(kind, at)
    order = sorted(profiles, key=lambda name: (samples.columns[profiles[name]].element not in _PLANTS, name))
    return dict(sorted(kinds.items())) | {name: profiles[name] for name in order}


def spelt(name: str) -> str:
    """The one spelling in which such names are compared."""
    name = name.strip().lower()
    return _SYNONYMS.get(name, name)


def _cell(net: Mapping[str, Any] | None, element: str, index: Index, column: str) -> str:
    """Empty unless it holds text."""
    table = None if net is None else net.get(element)
    value = table[column].get(index) if isinstance(table, pd.DataFrame) and column in table else None
    return value.strip() if isinstance(value, str) else ""
