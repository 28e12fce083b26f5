"""Files of other tools, named as such, each with a way to bring its network over."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from gridro.errors import InputError

NOT_A_NETWORK = "is neither a pandapower .json nor a MATPOWER .m file"
_REBUILD = "Export it as a MATPOWER .m file, or rebuild it in pandapower."


class _Format(NamedTuple):
    what: str
    fix: str
    suffixes: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()  # a JSON object with all of these keys is one
    tables: tuple[str, ...] = ()  # so is a workbook with one of these sheets, or a folder with such a CSV


def _convert(converter: str) -> str:
    return f"Convert it with pandapower.converter.{converter}, and save it with pandapower.to_json."


_FORMATS = (
    _Format(
        "a pickle, which can run code when opened",
        "Save it with pandapower.to_json.",
        (".p", ".pkl", ".pickle"),
    ),
    _Format("a MATLAB .mat file", "Load it in MATPOWER, and write a .m file with savecase.", (".mat",)),
    _Format(
        "a PSS/E file", "Convert a .raw file with MATPOWER's psse2mpc.", (".raw", ".rawx", ".sav", ".dyr")
    ),
    _Format("a PowerFactory file", _convert("powerfactory"), (".pfd", ".dgs", ".dz"), tables=("ElmTerm",)),
    _Format("a CIM (CGMES) file, by its ending", _convert("cim"), (".xml", ".rdf", ".cim")),
    _Format("a UCTE file", _convert("ucte"), (".uct", ".ucte")),
    _Format("a PowSyBl file", _convert("pypowsybl"), (".xiidm", ".iidm", ".jiidm", ".biidm")),
    _Format("a PyPSA network", _REBUILD, (".nc", ".h5", ".hdf5"), tables=("buses",)),
    _Format("a power-grid-model data set", _REBUILD, (".msgpack",), keys=("version", "type", "data")),
    _Format("a power-grid-model data set", _REBUILD, keys=("node", "source")),
    _Format("a PowerModels data set", "Write a .m file with its export_matpower.", keys=("bus", "baseMVA")),
    _Format("a PowerWorld file", _REBUILD, (".pwb", ".aux")),
    _Format("a PSLF file", _REBUILD, (".epc",)),
    _Format("a GridLAB-D file", _REBUILD, (".glm",)),
    _Format("a PSS SINCAL file", _REBUILD, (".sin",)),
    _Format("a VeraGrid (GridCal) file", _REBUILD, (".gridcal", ".veragrid")),
    _Format("an IEEE common data file", "Convert it with MATPOWER's cdf2mpc.", (".cdf",)),
    _Format(
        "a SimBench data set",
        "Give the grid's code, or convert it with simbench.csv2pp and save it with pandapower.to_json.",
        tables=("Node",),
    ),
    _Format(
        "an SQLite database",
        "Load it with pandapower.from_sqlite, and save it with to_json.",
        (".db", ".sqlite"),
    ),
    _Format("an older or open spreadsheet format", "Save it as .xlsx.", (".xls", ".ods")),
    _Format(
        "an archive", "Unpack it. If it holds CIM (CGMES) files, use pandapower.converter.cim.", (".zip",)
    ),
    _Format(
        "a table, not a network",
        "Give the network first, and samples with --samples.",
        (".csv", ".tsv", ".parquet"),
    ),
    _Format("a gridro result, not a network", "Give the network that it was solved on.", keys=("grid_file",)),
)


def refuse_foreign_suffix(suffix: str, path: Path) -> None:
    _refuse(path, [kind for kind in _FORMATS if suffix in kind.suffixes])


def refuse_foreign_json(root: Any, path: Path) -> None:
    keys = set(root) if isinstance(root, dict) else set()
    _refuse(path, [kind for kind in _FORMATS if kind.keys and keys.issuperset(kind.keys)])


def refuse_foreign_sheets(names: Collection[str], path: Path) -> None:
    _refuse(path, [kind for kind in _FORMATS if set(kind.tables) & set(names)])


def refuse_foreign_folder(folder: Path) -> None:
    refuse_foreign_sheets([path.stem for path in folder.glob("*.csv")], folder)


def _refuse(path: Path, kinds: list[_Format]) -> None:
    if kinds:
        raise InputError(f"{path} is {kinds[0].what}. gridro does not read it. {kinds[0].fix}")
