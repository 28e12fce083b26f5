"""A SimBench grid by its code, from the simbench package.

That package parses its whole data set, over 100 MB of text, for any one grid. So it is handed a folder
with only the rows near the grid, and the few profiles that the grid uses are read apart.
"""

import re
import tempfile
from difflib import get_close_matches
from functools import lru_cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gridro.errors import InputError
from gridro.io.pandapower.library import quietly

NOTE = (
    "A SimBench grid, with its own limits on voltage and loading. It marks no sgen or storage as "
    "controllable, so plants are controlled only with --controls. Without samples, every load and plant "
    "is at its peak at once; --samples profiles takes the grid's own year."
)
_CODE = re.compile(r"\d-(complete_data|([EHML]+V)+)-[\w.-]*", re.IGNORECASE)
# Each file of profiles, and its key in net.profiles.
_PROFILES = {
    "LoadProfile.csv": "load",
    "PowerPlantProfile.csv": "powerplants",
    "RESProfile.csv": "renewables",
    "StorageProfile.csv": "storage",
}
_SEMICOLONS = pyarrow.csv.ParseOptions(delimiter=";")
# simbench looks at a table's first rows, and needs one whose subnet names two grids.
_LEADING_ROWS = 2


def looks_like_code(name: str) -> bool:
    """Whether the name is meant as a SimBench code, such as 1-LV-rural1--2-sw. It may still be misspelt."""
    return _CODE.fullmatch(name) is not None and not re.search(r"\.[a-z]\w*$", name, re.IGNORECASE)


@lru_cache(maxsize=1)
def simbench_net(code: str) -> Any:
    """What `simbench.get_simbench_net` gives. The last one is kept, so callers must not change it."""
    with quietly():
        try:
            import simbench
        except ImportError:
            raise InputError(
                f"{code} is a SimBench code, which needs the simbench extra: pip install 'gridro[simbench]'."
            ) from None
        _check_code(code, simbench.collect_all_simbench_codes())
        whole = Path(simbench.complete_data_path(code.split("-")[4]))
        if "complete_data" in code or "EHVHVMVLV" in code:
            return simbench.get_simbench_net(code)
        try:
            upper, lower = simbench.get_relevant_subnets(code, str(whole))
        except ValueError:
            number = code.split("-")[3]
            raise InputError(
                f"SimBench has no grid {code}. Correct the number {number}, or put all in its place."
            ) from None
        with tempfile.TemporaryDirectory() as folder:
            _excerpt(whole, Path(folder), [upper, *lower])
            net = simbench.get_simbench_net(code, folder)
    for file, key in _PROFILES.items():
        if (whole / file).exists():
            net.profiles[key] = _read(whole / file, net.profiles[key].columns.tolist()).to_pandas()
    return net


def renewable_profile(code: str, name: str) -> tuple[str, np.ndarray] | None:
    """One of the data set's profiles, such as WP4, and its own spelling. The code has been checked."""
    import simbench

    path = Path(simbench.complete_data_path(code.split("-")[4])) / "RESProfile.csv"
    with path.open(encoding="utf-8") as file:
        known = {column.lower(): column for column in file.readline().strip().split(";") if column != "time"}
    if (column := known.get(name.lower())) is None:
        return None
    return column, _read(path, [column])[column].to_numpy().astype(float)


def _check_code(code: str, known: list[str]) -> None:
    # SimBench lists only a few of the lower grids that may be joined to an upper one.
    if re.sub(r"-\d\.\d+-", "-all-", code) not in known:
        spelt = {each.lower(): each for each in known}
        close = [spelt[each] for each in get_close_matches(code.lower(), spelt, n=3)]
        hint = f"Did you mean {' or '.join(close)}?" if close else "One is 1-LV-rural1--2-sw."
        raise InputError(f"There is no file or SimBench grid {code}. {hint}")


def _read(path: Path, columns: list[str]) -> pa.Table:
    """Some columns of a file. The times stay text, as simbench has them."""
    options = pyarrow.csv.ConvertOptions(include_columns=columns, column_types={"time": pa.string()})
    return pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False), _SEMICOLONS, options)


def _excerpt(whole: Path, folder: Path, subnets: list[str]) -> None:
    """Copy the data set with every row that could belong to the subnets, and one row of each profile."""
    pattern = f"(^|_)({'|'.join(map(re.escape, subnets))})(_|$)"
    switches = _read(whole / "Switch.csv", ["nodeA", "nodeB", "subnet"])
    switches = switches.filter(_near(switches, pattern))
    # simbench checks that both nodes of every switch exist before it picks out the grid.
    switched = pa.concat_arrays([*switches["nodeA"].chunks, *switches["nodeB"].chunks])
    for path in whole.glob("*.csv"):
        with path.open("rb") as file:
            header = file.readline()
            if path.name in _PROFILES:
                rows = [file.readline()]
            elif b"subnet" in header.rstrip().split(b";"):
                table = _read(path, ["id", "subnet"])
                keep = _near(table, pattern)
                if path.name == "Node.csv":
                    keep |= pc.is_in(table["id"], switched).to_numpy()
                rows = list(compress(file, keep))
            else:
                rows = list(file)
        (folder / path.name).write_bytes(b"".join([header, *rows]))


def _near(table: pa.Table, pattern: str) -> np.ndarray:
    """The rows whose subnet matches, and those that simbench needs in any table."""
    keep = np.array(pc.match_substring_regex(table["subnet"], pattern))
    keep[:_LEADING_ROWS] = True
    keep[np.argmax(pc.match_substring(table["subnet"], "_").to_numpy())] = True
    return keep
