"""The types of a result's JSON document and of its parts. docs/reference.md says what each key means.

A key that is not required is one that does not always apply, or that older results lack.
"""

from typing import Any, NotRequired, Required, TypedDict

Row = dict[str, Any]  # of a table, to which a control rule may add keys of its own
Index = int | str  # of an element in its table. Those of an OpenDSS model go by their names.
Calendar = dict[str, str]  # for each date, a mark for each of its hours


class Element(TypedDict):
    element: str
    index: Index
    name: str
    phase: NotRequired[int]  # of a bus's voltage, on a grid with phases


class LimitFacts(Element):
    limit: str
    quantity: str
    bound: float
    unit: str
    outage: NotRequired[str]


class BrokenLimit(LimitFacts):
    rate: float
    worst: float | None


class Breach(BrokenLimit):
    """As everywhere, `rate` is that at which the limit holds."""

    severe: bool
    cause: str | None  # "generation" or "load"; None if neither pushes the limit
    hours_per_year: NotRequired[float]  # this and the next with times
    longest_hours: NotRequired[float | None]  # None if the rows are scattered in time


class BindingLimit(LimitFacts):
    at_mean: float
    rate: float | None
    shadow_price: float | None


class Obstacle(LimitFacts):
    value: float
    excess: float
    rate: NotRequired[float]


class Extreme(Element):
    value: float


class Extremes(TypedDict):
    max_vm_pu: Extreme | None
    min_vm_pu: Extreme | None
    max_loading_percent: Extreme | None


class EnergyFacts(TypedDict):
    available_mw: float
    curtailed_mw: float
    curtailed_fraction: float
    curtailed_mwh_per_year: float


class MissingSeason(TypedDict):
    first_day: str  # month and day, such as 04-01
    last_day: str


class CopiedDays(TypedDict):
    days: int
    distinct: int


class FewBlocks(TypedDict):
    block: str
    blocks: int
    needed: int


class ShortBlocks(TypedDict):
    days: int
    alike_days: int


class Narrowing(TypedDict, total=False):
    """What makes a certificate say less than it seems to."""

    missing_season: MissingSeason
    copied_days: CopiedDays
    few_blocks: FewBlocks
    short_blocks: ShortBlocks
    alike_rows: bool
    remedies: int


class Certificate(TypedDict):
    certified: bool
    reliability: float
    confidence: float
    samples: int
    blocks: int
    source: str
    block: str | None
    samples_needed: int | None
    narrowed_by: NotRequired[Narrowing]


class HeldRates(TypedDict):
    samples: int
    worst_limit_rate: float
    worst_limit_interval: tuple[float, float]
    mean_limit_rate: float
    joint_rate: float
    joint_interval: tuple[float, float]


class Rates(HeldRates):
    not_converged: int
    most_broken: list[BrokenLimit]
    breaches: NotRequired[list[Breach]]
    certificate: NotRequired[Certificate | None]
    worst_seen: NotRequired[Extremes]
    expected_cost: NotRequired[float]
    energy: NotRequired[EnergyFacts]
    hard_limit_rate: NotRequired[float]
    objective: NotRequired[float]  # in `no_control`
    notes: NotRequired[list[str]]  # from `validate`


class RelaxationFacts(TypedDict):
    exact: bool | None
    bound: float | None
    gap: float | None
    kind: str | None


class AlgorithmFacts(TypedDict, total=False):
    termination: Required[str]
    stages: list[str]
    rounds: int
    cuts: int
    sdp_steps: int
    ipopt_steps: int
    lp_steps: int
    failed_lps: int
    mip_solves: int


class DiagnosisFacts(TypedDict):
    proved: bool
    limits: list[Obstacle]
    outages: NotRequired[list[str]]
    highest_k: int | None
    highest_reliability: float | None
    best_rate: float | None


class Evidence(TypedDict):
    """The keys of a result that come from power flows under its setpoints."""

    holdout: Rates | None
    training: Rates | None
    no_control: Rates | None
    breaches: list[Breach] | None  # this and the next over the training and held-out samples together
    breach_calendar: Calendar | None
    expected_cost: float | None
    energy: EnergyFacts | None
    certificate: Certificate | None
    binding: list[BindingLimit]
    setpoints: list[Row]
    taps: list[Row]
    buses: list[Row]
    branches: list[Row]


class ResultDocument(Evidence):
    format: int
    status: str
    message: str
    notes: list[str]
    warnings: list[str]
    network: str
    method: str
    model: str
    controls: list[str]
    outages: list[str]
    objective: float | None
    lower_bound: float | None
    k: int | None
    samples: int
    reliability: float | None
    confidence: float
    paper_bound: float | None
    relaxation: RelaxationFacts
    algorithm: AlgorithmFacts | None
    diagnosis: DiagnosisFacts | None
    provenance: dict[str, Any]
    grid_file: str


def plain_index(index: Any) -> Index:
    """One that came out of an array."""
    return str(index) if isinstance(index, str) else int(index)


def obstacles(document: ResultDocument) -> list[Obstacle]:
    """The limits in the way of a result with no solution."""
    return document["diagnosis"]["limits"] if document["diagnosis"] else []
