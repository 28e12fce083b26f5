"""The tuning constants of the dispatch, each with its reason.

None of them decides what is called feasible. Margins are counted in *deviations*: each limit's standard
deviation over the samples.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class CutSettings:
    # A limit within so many deviations of binding gets cuts. One further off is seldom reached in a step.
    near: float = 0.3
    # Weighted sums are searched once no limit alone is broken by more, since the search is the slow part.
    search_sums_within: float = 0.1
    # Beyond so many near limits, one stands for all that move with it, as voltages along a feeder do.
    thin_out_from: int = 50
    alike: float = 0.998  # the correlation from which two limits count as moving together
    most_limits: int = 150  # to add in one round, which bounds the size of the master problem
    most_sums: int = 20
    # The binding limits share this many rows. More samples for each let a step see which takes over.
    rows: int = 120
    least_depth: int = 2
    most_depth: int = 30
    memory: int = 4  # rounds for which a cut outlives its last dual, which stops steps from zigzagging
    # A limit is taken to deviate by at least this part of its scale.
    # Otherwise one that is the same in all samples would never count as near.
    least_deviation: float = 0.05
    deviation_samples: int = 1000  # enough to measure a deviation to a few percent


@dataclass(frozen=True)
class TrustRegionSettings:
    first_radius: float = 0.2  # of each decision's range: a few steps can cross it
    polishing_radius: float = 0.02  # where the start is already the optimum of a like problem
    least_radius: float = 2e-4  # moves this short change the cost by less than the tolerance
    most_radius: float = 0.4
    # The ratios of actual to foreseen gain below which the region shrinks, and above which it grows.
    poor: float = 0.25
    good: float = 0.6
    far_too_long: float = -1.0  # below this ratio it shrinks twice: half the step would still gain nothing
    shrink: float = 0.5
    grow: float = 1.6
    at_edge: float = 0.9  # of its radius: a move this long was cut short by the region
    # Rows are tightened by at least this many deviations, which covers the solvers' own errors.
    least_tightening: float = 5e-5
    most_tightening: float = 0.15  # beyond this, safety would be bought at too high a cost
    near_miss: float = 0.05  # deviations: a step that ends no further short needs only tighter rows
    least_progress: float = 0.02  # a violation that falls by less in a round has reached its least
    stall_rounds: int = 5  # in a row with no progress, after which the loop ends
    # A centre that is not yet safe gets more rounds to become so, if it is this part cheaper than the best,
    # or if nothing is safe yet and it is a near miss.
    tempting: float = 0.01
    tempted_rounds: int = 12  # in which the region can shrink to its least
    cost_samples: int = 96  # whose marginal costs stand for all: loss factors vary by only a few percent


@dataclass(frozen=True)
class SearchSettings:
    smooth_rounds: int = 3  # with Q ranges as limits: one step makes room, and one mends what that broke
    limits_apart: int = 8  # about so many break in different samples, so for all at once each gets that part
    start_steps: int = 6  # of Brent's method for the safe start, which need not be sharp
    start_precision: float = 2e-3  # of that start, as a part of the way and of the room at its end
    # Weighted sums that cost this part of the total hint at a poor local optimum, so another one is sought.
    costly_sums: float = 2e-3
    levels: int = (
        9  # that are tried along an axis with many more, as from the strictest rules to neutral ones
    )
    # So many combinations of taps are all tried: a second or so of power flows on a small grid.
    few_settings: int = 50
    # And so many before giving up, if they take no more than so many nodes times samples in all.
    last_resort_settings: int = 500
    last_resort_voltages: int = 20_000_000
    # A scan of one tap turns back after so many settings with no gain: ones that are worse, or any. A band
    # can move by two tap steps before a tap does.
    worse_settings: int = 2
    idle_settings: int = 8
    many_samples: int = 2000  # from here on it pays to work on a part of the samples
    # Curves make a power flow five times as costly, so with them it pays from so many plants times samples.
    many_curve_values: int = 50_000
    few_samples: int = 1000  # the size of a part that stands for all
    # The working set has this many times the samples that break a limit, plus some, so that few others will.
    working_set_factor: float = 2.0
    working_set_spare: int = 50
    added_outages: int = 6  # to the working set at a time: mending the worst few mends most of the others


@dataclass(frozen=True)
class Settings:
    cuts: CutSettings = CutSettings()
    trust_region: TrustRegionSettings = TrustRegionSettings()
    search: SearchSettings = SearchSettings()
    most_rounds: int = 80
    # The least gain, as a part of the cost, that is worth another round.
    tolerance: float = 2e-5
    rough_tolerance: float = 3e-4  # for a large case, and for an answer that is only a start
    # A case is large, and its rounds costly, beyond this many nodes or nodes times samples.
    large_nodes: int = 300
    large_voltages: int = 300_000

    @property
    def rough(self) -> "Settings":
        return replace(self, tolerance=self.rough_tolerance)


SETTINGS = Settings()
