"""The AC power flow for many samples at once, and its sensitivities.

Everything here is by node and in p.u. Shapes count n nodes, h regulated nodes, u units and K samples.
On a grid with phases, a column of voltages is a whole state of `Phases`, and powers are by port.
"""

from gridro.grid.powerflow.batch import BatchSolver
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.methods import adjoint, batch_solver, loop_gain, solve_single
from gridro.grid.powerflow.sensitivities import Sensitivities
from gridro.grid.powerflow.starts import no_load_voltage, rereference
from gridro.grid.powerflow.states import FlowInputs, States, VoltageDependent
from gridro.grid.powerflow.tables import AffineInputs, FlowTables

__all__ = [
    "AffineInputs",
    "BatchSolver",
    "Equations",
    "FlowInputs",
    "FlowTables",
    "Sensitivities",
    "States",
    "VoltageDependent",
    "adjoint",
    "batch_solver",
    "loop_gain",
    "no_load_voltage",
    "rereference",
    "solve_single",
]
