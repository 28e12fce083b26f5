"""Read a network from wherever the user has it."""

import copy
import os
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cache, partial
from pathlib import Path
from typing import Any

from gridro.errors import InputError, some
from gridro.grid.network.model import Grid
from gridro.io import foreign, sizes
from gridro.io.files import decode, read_bytes
from gridro.io.matpower.convert import read_matpower
from gridro.io.opendss.convert import read_opendss
from gridro.io.opendss.script import is_script
from gridro.io.opendss.shapes import read_shapes
from gridro.io.pandapower import simbench
from gridro.io.pandapower.convert import to_grid
from gridro.io.pandapower.document import current_tables, read_document
from gridro.io.pandapower.excel import read_excel
from gridro.io.pandapower.library import build_net, named_cases, quietly
from gridro.io.pandapower.stock import stock_case_hint
from gridro.io.profiles import LOAD_SHAPES

__all__ = [
    "Source",
    "bundled_case",
    "bundled_cases",
    "carried_net",
    "load_pandapower",
    "read_network",
    "stock_case_hint",
]

Source = str | os.PathLike[str] | Mapping[str, Any] | Grid  # a pandapowerNet is a Mapping

_PACKAGE = Path(__file__).resolve().parent.parent
_TAG_BYTES = 1000  # at the start of a JSON file, in which pandapower names its class
_NETWORK_FILES = ("network.json", "network.m")
# The last file read that may carry time series, by `_stamp`, with the means to get its pandapowerNet.
_carrier: dict[tuple[Path, int, int], Callable[[], Any]] = {}


def read_network(source: Source, phases: bool = False) -> Grid:
    """Read a network into the form that the solvers take.

    Parameters
    ----------
    source
        A pandapowerNet; a .json, .xlsx, .m or .dss file; or the name of a bundled case, a function of
        pandapower.networks or a SimBench grid.
    phases
        Model each phase of a pandapower network. An OpenDSS model always has them.

    Returns
    -------
    Grid
        Its energised part, with a note on each default and on all that was left out.

    Raises
    ------
    InputError
        With every problem found, if the network cannot be found, read or modelled.
    """
    if isinstance(source, Grid):
        return source
    if isinstance(source, Mapping) and "bus" in source:
        return to_grid(source, "network", phases=phases)
    path = _locate(source)
    if path is None:
        name = str(source)
        notes = [simbench.NOTE] if simbench.looks_like_code(name) else []
        return to_grid(_named_case(name), name, notes, phases)
    name = path.parent.name if path.name in _NETWORK_FILES and path.parent.name else path.name.split(".")[0]
    if _format(path) == ".dss":
        return read_opendss(path)
    if _format(path) == ".m":
        if phases:
            raise InputError(f"{path} is a MATPOWER case, which has no data on phases. Leave out --phases.")
        return read_matpower(path, name)
    tables, net = _open(path)
    _carrier.clear()
    grid = to_grid(tables, name, phases=phases)
    if "profiles" in tables or len(tables.get("controller", ())):
        _carrier[_stamp(path)] = net
    return grid


def carried_net(source: Source) -> Any:
    """The pandapowerNet behind a network argument, for the time series that it carries.

    Parameters
    ----------
    source
        As for `read_network`. What that has just loaded is not loaded again.

    Returns
    -------
    pandapowerNet or None
        None for a MATPOWER case or a Grid. The net may be shared, and must not be changed. An OpenDSS
        model gives a mapping that holds only its load shapes.

    Raises
    ------
    InputError
        If the network cannot be found or loaded.
    """
    if isinstance(source, Grid):
        return None
    if isinstance(source, Mapping) and "bus" in source:
        return source
    path = _locate(source)
    if path is None:
        return _named_case(str(source))
    if _format(path) == ".m":
        return None
    if _format(path) == ".dss":
        return {LOAD_SHAPES: read_shapes(path)}
    return (_carrier.get(_stamp(path)) or _open(path)[1])()


def is_network(source: object) -> bool:
    """Whether it is a pandapowerNet, a JSON file of one, a SimBench code or an OpenDSS model."""
    if isinstance(source, Mapping):
        return "bus" in source and "line" in source
    if not isinstance(source, str | os.PathLike):
        return False
    if not os.path.isfile(source):
        return simbench.looks_like_code(str(source))
    if Path(source).suffix.lower() == ".dss":
        return True
    is_json = Path(source).name.lower().endswith((".json", ".json.gz"))
    return is_json and "pandapowerNet" in decode(read_bytes(Path(source), sizes.TABLE_BYTES)[:_TAG_BYTES])


def load_pandapower(source: str | os.PathLike[str]) -> Any:
    """Load a pandapowerNet of the caller's own. A file gets to import and open nothing.

    Parameters
    ----------
    source
        A .json or .xlsx file, or a name as for `read_network`.

    Returns
    -------
    pandapowerNet

    Raises
    ------
    InputError
        If the network cannot be found or loaded, or is a MATPOWER case.
    """
    path = _locate(source)
    if path is None:
        net = _named_case(str(source))
        return copy.deepcopy(net) if simbench.looks_like_code(str(source)) else net
    if what := {".m": "a MATPOWER case", ".dss": "an OpenDSS model"}.get(_format(path)):
        raise InputError(f"{source} is {what}. This needs a pandapower network.")
    return read_excel(path) if _format(path) == ".xlsx" else build_net(read_document(path))


def _open(path: Path) -> tuple[Mapping[str, Any], Callable[[], Any]]:
    """A pandapower file's tables, and the means to get its pandapowerNet, which takes seconds to import."""
    if _format(path) == ".xlsx":
        loaded = read_excel(path)
        return loaded, lambda: loaded
    document = read_document(path)
    net = cache(partial(build_net, document))
    return current_tables(document) or net(), net


def _stamp(path: Path) -> tuple[Path, int, int]:
    status = path.stat()
    return path.resolve(), status.st_size, status.st_mtime_ns


def bundled_case(name: str | os.PathLike[str]) -> Path | None:
    """The folder of a bundled case, which holds its network, samples.csv.gz and holdout.csv.gz."""
    return bundled_cases().get(str(name))


def bundled_cases() -> dict[str, Path]:
    root = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"
    return {
        path.parent.name: path.parent for file in _NETWORK_FILES for path in sorted(root.glob(f"*/{file}"))
    }


def _locate(source: Any) -> Path | None:
    """The file that `source` means, or None if it is a name that only pandapower or SimBench may know."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A network is a pandapowerNet, a file, or a name; not a {type(source).__name__}.")
    path = Path(source)
    if os.path.isfile(path):
        return path
    folder = bundled_case(source) or path
    for file in _NETWORK_FILES:
        if os.path.isfile(folder / file):
            return folder / file
    if os.path.isdir(path):
        foreign.refuse_foreign_folder(path)
    if str(source).replace("-", "_").isidentifier() or simbench.looks_like_code(str(source)):
        return None
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder with no network.json or network.m. Give the network's file.")
    raise InputError(f"There is no file {path}. Check the path.")


def _format(path: Path) -> str:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".json", ".m", ".xlsx", ".dss"):
        return suffix
    if suffix == ".txt" and is_script(path):
        return ".dss"
    foreign.refuse_foreign_suffix(suffix, path)
    raise InputError(
        f"{path} {foreign.NOT_A_NETWORK}. "
        "Save the network with pandapower.to_json, pandapower.to_excel or MATPOWER's savecase, or give the "
        "master file of an OpenDSS model."
    )


def _named_case(name: str) -> Any:
    if simbench.looks_like_code(name):
        return simbench.simbench_net(name)
    cases = named_cases()
    if name not in cases:
        bundled = list(bundled_cases())
        close = get_close_matches(name, [*bundled, *cases], n=3)
        hint = f" Did you mean {' or '.join(close)}?" if close else ""
        raise InputError(
            f"There is no file or case named {name}.{hint} Give a .json, .xlsx, .m or .dss file, "
            f"a bundled case ({some(bundled)}), a SimBench code "
            "or a case of pandapower.networks, such as case30."
        )
    with quietly():
        return cases[name]()
