"""Every sample's state and margins, kept in memory. The dispatch loop takes its gradients from these."""

from dataclasses import dataclass

import numpy as np

from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case, OperatingCase
from gridro.grid.cost import priced_units, total_cost
from gridro.grid.flows import USUAL_ROUNDS, Point, SampleStates, base_state
from gridro.grid.powerflow import States
from gridro.grid.scenarios.injections import Injections


@dataclass(frozen=True, eq=False)
class ScenarioFlows:
    """A point's power flows in every sample and operating case."""

    point: Point
    states: tuple[SampleStates, ...]  # for each operating case
    margins: np.ndarray  # (m, S); NaN in a sample that did not converge, in any operating case

    @property
    def converged(self) -> np.ndarray:
        return np.all([each.states.converged for each in self.states], axis=0)


class StateRecorder:
    def __init__(self, case: Case, point: Point) -> None:
        self.margins = np.empty((len(case.limits), len(case.injections)))
        self.samples = {each.label: _unsolved(case, point, each) for each in case.operating_cases}

    def add(self, batch: Batch) -> None:
        kept, new, columns = self.samples[batch.operating.label], batch.solved.states, batch.samples
        kept.states.voltage[:, columns], kept.states.response[:, columns] = new.voltage, new.response
        kept.taps[:, columns] = batch.taps[:, None]
        if kept.states.saturated is not None and new.saturated is not None:
            kept.states.saturated[:, columns] = new.saturated
        self.margins[batch.limits, columns] = batch.margins


def _unsolved(case: Case, point: Point, operating: OperatingCase) -> SampleStates:
    count, regulated = len(case.injections), len(case.equations(operating=operating).regulated)
    voltage = np.empty((case.grid.state_size, count), dtype=complex)
    response = np.empty((regulated, count), dtype=complex)
    saturated = np.zeros((regulated, count), dtype=np.int8) if case.operation.enforce_q_limits else None
    taps = np.empty((len(point.taps), count), dtype=int)
    return SampleStates(operating, case.schedule(point.setpoints), States(voltage, response, saturated), taps)


def scenario_flows(case: Case, point: Point, near: ScenarioFlows | None = None) -> ScenarioFlows:
    """`near` may be the flows of a nearby point, to start from."""
    recorder = StateRecorder(case, point)
    starts = None if near is None else [each.states for each in near.states]
    scan(case, point, everywhere=[recorder], near=starts, rounds=USUAL_ROUNDS)
    flows = ScenarioFlows(point, tuple(recorder.samples.values()), recorder.margins)
    if case.outages:
        flows.margins[:, ~flows.converged] = np.nan
    return flows


def base_margins(case: Case, point: Point) -> np.ndarray:
    """(m,) margins at the mean of the samples."""
    if len(case.operating_cases) == 1:
        return case.limits.margins(base_state(case, point))[:, 0]
    return scenario_flows(case.on(case.injections.at_mean), point).margins[:, 0]


def expected_cost(case: Case, flows: ScenarioFlows) -> float:
    """The mean cost over the samples whose power flow converged."""
    intact = flows.states[0]
    weights = mean_weights(case.injections, intact.states.converged)
    costs = total_cost(case.grid, intact.unit_power(case, priced_units(case.grid)))
    return float(weights[weights > 0] @ costs[weights > 0]) if weights.any() else np.nan


def mean_weights(injections: Injections, converged: np.ndarray) -> np.ndarray:
    """(S,) the weight of each sample in a mean."""
    weights = converged * (1.0 if injections.weights is None else injections.weights)
    return weights / (weights.sum() or 1.0)
