"""The child process that has OpenDSS compile checked commands, solve the base case, and hand back its arrays.

It runs as a file of its own in a temporary folder, and imports nothing of gridro. It reads request.json, and
writes answer.json and numbers.npy. Voltages are in volts, and admittances in siemens.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_UNIT = "kv conn model yearly daily duty "
_WINDINGS = "buses conns kvs sub leadlag normamps"
# The properties that are handed back, as texts.
_WANTED = {
    "vsource": "basekv pu angle sequence yearly daily",
    "line": "normamps linecode geometry spacing",
    "transformer": _WINDINGS,
    "autotrans": "kvs normamps",
    "reactor": "normamps",
    "capacitor": "normamps numsteps states conn",
    "load": _UNIT + "kw kvar pf status cvrwatts cvrvars zipv",
    "generator": _UNIT + "kw kvar pf status kva balanced",
    "storage": _UNIT + "kva balanced controlmode",
    "pvsystem": _UNIT
    + "pmpp %pmpp irradiance temperature kva pf kvar kvarmax kvarmaxabs wattpriority pfpriority "
    "%cutin %cutout effcurve p-tcurve %pminnovars %pminkvarmax varfollowinverter balanced controlmode",
    "regcontrol": "transformer winding tapwinding vreg band ptratio ctprim r x bus delay reversible cogen "
    "maxtapchange inversetime vlimit ptphase remoteptratio ldc_z",
    "capcontrol": "element terminal capacitor type ptratio ctratio onsetting offsetting delay delayoff "
    "deadtime voltoverride vmax vmin ctphase ptphase vbus",
    "invcontrol": "derlist mode combimode vvc_curve1 voltwatt_curve voltwattyaxis refreactivepower "
    "voltage_curvex_ref hysteresis_offset monvoltagecalc monbus monbusesvbase",
}
_PASSIVE = ("vsource", "line", "transformer", "autotrans", "reactor", "capacitor")
_DEFAULT_TAPS = (0.9, 1.1, 32)  # the least, the most, and the steps between them
_LIMITS = "maxiterations=300 maxcontroliter=2000"
# Units keep their model down to the voltage of a dead conductor, and inverters settle to many digits.
_BASE_CASE = (
    "batchedit load..* vlowpu=0.09 vminpu=0.1 vmaxpu=10",
    *(f"batchedit {kind}..* vminpu=0.1 vmaxpu=10" for kind in ("generator", "pvsystem", "storage")),
    "batchedit invcontrol..* deltaq_factor=0.1 deltap_factor=0.1 voltagechangetolerance=1e-8 "
    "varchangetolerance=1e-7 activepchangetolerance=1e-7",
)
_TOLERANCES = (1e-9, 1e-7, 1e-5)  # rounding keeps the voltage to earth of a floating section from settling


class _Model:
    def __init__(self, dss: Any) -> None:
        self.dss, self.circuit, self.size = dss, dss.ActiveCircuit, 0
        self.arrays: list[np.ndarray] = []
        self.first_closed: dict[str, bool] = {}  # each capacitor, as the script leaves it before any control

    def run(self, command: str) -> None:
        self.dss.Text.Command = command

    def kept(self, values: Any) -> list[int]:
        """The start and the end of these numbers in the one array that is handed back."""
        self.arrays.append(np.array(values, dtype=float))
        self.size += len(self.arrays[-1])
        return [self.size - len(self.arrays[-1]), self.size]

    def names(self, kind: str) -> list[str]:
        self.circuit.SetActiveClass(kind)
        return list(self.circuit.ActiveClass.AllNames) if self.circuit.ActiveClass.Count else []

    def element(self, kind: str, name: str) -> Any:
        self.circuit.SetActiveElement(f"{kind}.{name}")
        return self.circuit.ActiveCktElement

    def solve(self) -> None:
        for name in self.names("capacitor"):
            self.first_closed.setdefault(name, self.steps_in(name) > 0)
        self.run(f"set {_LIMITS}")
        self.circuit.Solution.Solve()

    def steps_in(self, name: str) -> int:
        element = self.element("capacitor", name)
        return 0 if element.IsOpen(1, 0) else element.Properties("states").Val.count("1")

    def bases(self) -> dict[str, float]:
        buses = map(self.circuit.Buses, range(self.circuit.NumBuses))
        return {bus.Name.lower(): 1e3 * bus.kVBase for bus in buses}

    def described(self, kind: str, name: str) -> dict[str, Any]:
        element = self.element(kind, name)
        found = {"kind": kind, "name": name.lower(), "enabled": element.Enabled, "phases": element.NumPhases}
        found["texts"] = {each: element.Properties(each).Val for each in _WANTED[kind].split()}
        if not element.Enabled or kind.endswith("control"):
            return found
        found |= {"terminals": element.NumTerminals, "nodes": element.NodeRef.tolist()}
        if kind in _PASSIVE:
            found["admittance"] = self.kept(element.Yprim)
            return found
        found["is_open"] = bool(element.IsOpen(1, 0))
        if kind == "storage":
            found["power"] = (-element.Powers.reshape(-1, 2).sum(axis=0)).tolist()
        return found

    def windings(self, name: str) -> list[tuple[float, float, float, int]]:
        """Each one's tap, and its range."""
        transformer, found = self.circuit.Transformers, []
        transformer.Name = name
        for number in range(1, transformer.NumWindings + 1):
            transformer.Wdg = number
            found.append((transformer.Tap, transformer.MinTap, transformer.MaxTap, transformer.NumTaps))
        return found

    def add_taps(self, elements: list[dict[str, Any]], stated: list[str]) -> None:
        """Mark the winding of each transformer that has a regulator, or that seems to have a tap changer."""
        enabled = [each for each in elements if each["enabled"]]
        controls = (each["texts"] for each in enabled if each["kind"] == "regcontrol")
        regulated = {texts["transformer"].lower(): int(texts["tapwinding"]) for texts in controls}
        at_source = {node for each in enabled if each["kind"] == "vsource" for node in each["nodes"]} - {0}
        for each in (each for each in enabled if each["kind"] == "transformer"):
            windings, name = self.windings(each["name"]), each["name"]
            ranged = [number for number, own in enumerate(windings, 1) if own[1:] != _DEFAULT_TAPS]
            moved = [number for number, own in enumerate(windings, 1) if own[0] != 1]
            is_main = each["texts"]["sub"] == "Yes" or not at_source.isdisjoint(each["nodes"])
            if name in regulated or is_main or (each["phases"] > 1 and (ranged or name in stated)):
                each["winding"] = regulated.get(name) or [*ranged, *moved, 1][0]
                each["taps"] = windings[each["winding"] - 1]

    def add_tables(self, elements: list[dict[str, Any]]) -> None:
        """The admittances of those transformers at three taps, and of capacitors at each number of steps."""
        transformers = [each for each in elements if "taps" in each]
        switched = {each["texts"]["capacitor"].lower() for each in elements if each["kind"] == "capcontrol"}
        capacitors = [
            e for e in elements if e["kind"] == "capacitor" and e["enabled"] and e["name"] in switched
        ]
        steps = {each["name"]: int(each["texts"]["numsteps"]) for each in capacitors}
        for each in capacitors:
            each["steps_in"], each["first_closed"] = (
                self.steps_in(each["name"]),
                self.first_closed[each["name"]],
            )
        for number in range(max([3 * bool(transformers), *(count + 1 for count in steps.values())])):
            changed = [each for each in capacitors if number <= steps[each["name"]]]
            for each in changed:
                self.circuit.Capacitors.Name = each["name"]
                self.circuit.ActiveCktElement.Close(1, 0)
                states = " ".join("1" if step < number else "0" for step in range(steps[each["name"]]))
                self.circuit.ActiveCktElement.Properties("states").Val = f"[{states}]"
            for each in transformers if number < 3 else []:
                transformer = self.circuit.Transformers
                transformer.Name, transformer.Wdg = each["name"], each["winding"]
                transformer.Tap = float(np.linspace(each["taps"][1], each["taps"][2], 3)[number])
                changed.append(each)
            self.circuit.Solution.BuildYMatrix(2, False)
            for each in changed:
                each.setdefault("table", []).append(self.kept(self.element(each["kind"], each["name"]).Yprim))

    def add_fixed_q(self, elements: list[dict[str, Any]]) -> None:
        """Mark the units that have a kvar in place of a power factor. A PV system's is as asked for."""
        for each in (each for each in elements if each["kind"] in ("load", "generator", "pvsystem")):
            element = self.element(each["kind"], each["name"])
            if '"kvar":' not in self.circuit.ActiveDSSElement.ToJSON():
                continue
            if each["kind"] == "pvsystem":
                self.run(
                    f'edit "pvsystem.{each["name"]}" kva=1e9 %cutin=0 %cutout=0 %pminnovars=0 %pminkvarmax=0'
                )
            each["fixed_kvar"] = float(element.Properties("kvar").Val)

    def shapes(self) -> dict[str, Any]:
        shapes, found = self.circuit.LoadShapes, {}
        for name in self.names("loadshape"):
            shapes.Name = name
            lists = {"p": shapes.Pmult, "q": shapes.Qmult, "hours": shapes.TimeArray}
            found[name.lower()] = {
                "interval": shapes.HrInterval,
                "actual": shapes.UseActual,
                "points": shapes.Npts,
            }
            self.run(f'? "loadshape.{name}.qmult"')
            found[name.lower()]["has_q"] = bool(self.dss.Text.Result.strip("[] "))
            found[name.lower()] |= {key: self.kept(values) for key, values in lists.items()}
        return found

    def curves(self) -> dict[str, Any]:
        curves, found = self.circuit.XYCurves, {}
        for name in self.names("xycurve"):
            curves.Name = name
            found[name.lower()] = [curves.Xarray.tolist(), curves.Yarray.tolist()]
        return found


def _answer(model: _Model, request: dict[str, Any], error: type[Exception]) -> dict[str, Any]:
    has_controls = False
    for number, command in enumerate(request["commands"]):
        has_controls = has_controls or command.startswith(('new "regcontrol.', 'new "capcontrol.'))
        try:
            if command != "solve":
                model.run(command)
            elif has_controls:
                with suppress(error):  # only the last solution counts
                    model.solve()
        except error as failure:
            return {"error": str(failure.args[-1]), "command": number}
    circuit = model.circuit
    model.run("makebuslist")
    bases = model.bases()
    if request["has_bases"] and not all(bases.values()):
        model.run("calcvoltagebases")
        bases = {bus: bases.get(bus) or base for bus, base in model.bases().items()}
    for command in _BASE_CASE:
        model.run(command)
    for tolerance in _TOLERANCES:
        model.run(f"set tolerance={tolerance}")
        model.solve()
        if circuit.Solution.Converged:
            break
    answer = {"name": circuit.Name, "converged": circuit.Solution.Converged, "bases": bases}
    answer |= {
        "nodes": [node.lower() for node in circuit.YNodeOrder],
        "voltage": model.kept(circuit.YNodeVarray),
    }
    answer |= {"load_scaling": circuit.Solution.LoadMult, "generator_scaling": circuit.Solution.GenMult}
    answer["elements"] = [model.described(kind, name) for kind in _WANTED for name in model.names(kind)]
    model.add_taps(answer["elements"], request["tapped"])
    model.add_tables(answer["elements"])
    model.add_fixed_q(answer["elements"])
    return answer | {"shapes": model.shapes(), "curves": model.curves()}


def _main() -> None:
    from dss import DSS, DSSException

    DSS.AllowForms = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowChangeDir = False
    DSS.DataPath = str(Path.cwd())
    model = _Model(DSS)
    try:
        answer = _answer(model, json.loads(Path("request.json").read_text("utf-8")), DSSException)
    except DSSException as failure:
        answer = {"error": str(failure.args[-1])}
    np.save("numbers.npy", np.concatenate([np.zeros(0), *model.arrays]))
    Path("answer.json").write_text(json.dumps(answer), "utf-8")


if __name__ == "__main__":
    _main()
