"""A script, as OpenDSS has compiled and solved it in a child process."""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from gridro.errors import InputError
from gridro.io.opendss.script import Script

_SECONDS = 600  # for the child. A feeder of 10,000 nodes takes about two.
_TAP_PROPERTIES = ("mintap", "maxtap", "numtaps")


@dataclass(frozen=True, eq=False)
class Element:
    """One element, with its properties as OpenDSS writes them."""

    facts: dict[str, Any]
    numbers: np.ndarray

    @property
    def kind(self) -> str:
        return str(self.facts["kind"])

    @property
    def name(self) -> str:
        return str(self.facts["name"])

    @property
    def phases(self) -> int:
        return int(self.facts["phases"])

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"

    def text(self, name: str) -> str:
        return str(self.facts["texts"][name]).strip().lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def flag(self, name: str) -> bool:
        return self.text(name) == "yes"

    def texts(self, name: str) -> list[str]:
        """Of a list."""
        return [text.strip("\"'") for text in re.findall(r"\"[^\"]*\"|[^\s,\[\]()]+", self.text(name))]

    @cached_property
    def nodes(self) -> np.ndarray:
        """(terminals, conductors) places in `Model.nodes`, and -1 for earth."""
        return np.array(self.facts["nodes"]).reshape(self.facts["terminals"], -1) - 1

    @property
    def admittance(self) -> np.ndarray:
        """Among all its conductors, in siemens."""
        return self._matrix(self.facts["admittance"])

    @property
    def table(self) -> np.ndarray:
        """A transformer's admittances at its least, middle and most tap, or a capacitor's for each step."""
        return np.array([self._matrix(span) for span in self.facts["table"]])

    def _matrix(self, span: list[int]) -> np.ndarray:
        return self.numbers[slice(*span)].view(complex).reshape(self.nodes.size, -1).T  # listed by columns


@dataclass(frozen=True, eq=False)
class Model:
    facts: dict[str, Any]
    numbers: np.ndarray

    @property
    def nodes(self) -> list[str]:
        """OpenDSS's nodes, such as "house.1", each of which is a conductor."""
        return list(self.facts["nodes"])

    @cached_property
    def voltage(self) -> np.ndarray:
        """Of each of those in the base case, in volts."""
        return self.array(self.facts["voltage"]).view(complex)

    @cached_property
    def elements(self) -> list[Element]:
        return [Element(facts, self.numbers) for facts in self.facts["elements"]]

    def enabled(self, *kinds: str) -> list[Element]:
        return [each for each in self.elements if each.kind in kinds and each.facts["enabled"]]

    def array(self, span: list[int]) -> np.ndarray:
        return self.numbers[slice(*span)]

    def curve(self, name: str, at: np.ndarray) -> np.ndarray:
        """An XYcurve, which goes on straight beyond its ends. With no name it is one everywhere."""
        if not name:
            return np.ones(np.shape(at))
        x, y = map(np.array, self.facts["curves"][name])
        if len(x) < 2 or (np.diff(x) < 0).any():
            raise InputError(f"xycurve.{name} needs two points or more, with x rising. Correct it.")
        below, above = ((y[b] - y[a]) / (x[b] - x[a]) if x[b] > x[a] else 0.0 for a, b in ((0, 1), (-2, -1)))
        return np.asarray(
            np.interp(at, x, y) + below * np.minimum(at - x[0], 0) + above * np.maximum(at - x[-1], 0)
        )


def compile_script(script: Script, path: Path) -> Model:
    """Raises `InputError` if OpenDSS is missing, rejects a command, or finds no base case."""
    if find_spec("dss") is None:
        raise InputError(f"{path} is an OpenDSS model, which needs an extra: pip install 'gridro[opendss]'.")
    tapped = sorted(
        {name for kind, name, each in script.stated if kind == "transformer" and each in _TAP_PROPERTIES}
    )
    request = {
        "commands": [text for text, _ in script.commands],
        "has_bases": script.has_bases,
        "tapped": tapped,
    }
    model = _compiled(json.dumps(request), tuple(script.data.items()))
    if "error" in model.facts:
        place = script.commands[model.facts["command"]][1] if "command" in model.facts else path.name
        raise InputError(f"{place}: OpenDSS says: {' '.join(model.facts['error'].split())[:400]}")
    return model


@lru_cache(maxsize=1)  # a model is read again for its load shapes
def _compiled(request: str, data: tuple[tuple[str, bytes], ...]) -> Model:
    with tempfile.TemporaryDirectory(prefix="gridro-") as name:
        folder = Path(name)
        for file, content in (*data, ("request.json", request.encode())):
            (folder / file).write_bytes(content)
        # -P keeps this package's own modules from hiding others of the same name.
        command = [sys.executable, "-P", str(Path(__file__).with_name("engine.py"))]
        try:
            ended = subprocess.run(command, cwd=folder, input=b"", capture_output=True, timeout=_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"OpenDSS did not compile the model in {_SECONDS} s. Check it there.") from None
        if not (folder / "answer.json").exists():
            last = (ended.stderr.decode(errors="replace").strip().splitlines() or ["no message"])[-1]
            raise InputError(f"OpenDSS stopped while compiling the model ({last[:300]}). Check it there.")
        return Model(json.loads((folder / "answer.json").read_bytes()), np.load(folder / "numbers.npy"))
