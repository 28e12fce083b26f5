"""A network with its samples and the options of a solve."""

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from scipy.stats import beta

import gridro

CONFIDENCE = 0.95  # gridro's default, which no study changes
PLANT_RULES = ("share", "cap", "volt-watt", "volt-var", "cos-phi-p")


@dataclass(frozen=True, eq=False)
class Study:
    """Bus 0 is the slack, every other bus has a load, and there is at most one gen. Indices count from 0.

    The samples give the P of every load and sgen.
    """

    net: pandapowerNet
    samples: pd.DataFrame
    options: dict[str, Any]  # those of `solve`, `Security` and `Algorithm` side by side

    def solve(self) -> gridro.Result:
        options, groups = dict(self.options), {}
        for name, group in (("security", gridro.Security), ("algorithm", gridro.Algorithm)):
            given = [field.name for field in fields(group) if field.name in options]
            groups[name] = group(**{option: options.pop(option) for option in given})
        return gridro.solve(self.net, self.samples, **options, **groups)

    @property
    def method(self) -> str:
        return self.options.get("method", "dro")

    @property
    def reliability(self) -> float:
        return self.options.get("reliability", 0.95)

    @property
    def k(self) -> int:
        """The samples in which it is enough that limits hold. With `certify`, any of them may be fitted."""
        count = len(self.samples)
        if self.options.get("certify") or self.method in ("moment", "nominal"):
            return count
        if "k" in self.options:
            return self.options["k"]
        k = range(1, count + 1)
        return 1 + int((beta.sf(self.reliability, k, k[::-1]) >= CONFIDENCE).argmax())

    @property
    def rules(self) -> dict[str, str]:
        """The variant of each rule, or "" for none."""
        default = ["share"] if self.net.sgen.controllable.any() else []
        names = (name.partition("=") for name in self.options.get("controls", default))
        return {rule: variant for rule, _, variant in names}

    @property
    def has_plants(self) -> bool:
        """Whether the sgens' samples are available power, and not what they inject."""
        return self.net.sgen.controllable.any() or any(rule in PLANT_RULES for rule in self.rules)
