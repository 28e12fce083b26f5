"""The largest inputs that gridro reads. Each is checked before the memory is spent."""

from typing import NamedTuple

from gridro.errors import InputError


class SizeLimit(NamedTuple):
    most: int
    unit: str
    fix: str

    def check(self, count: int, what: str) -> None:
        if count > self.most:
            raise InputError(f"{what} has more than {self.most:,} {self.unit}, gridro's limit. {self.fix}")


BUSES = SizeLimit(100_000, "buses", "Reduce the network to the part under study.")
NETWORK_BYTES = SizeLimit(256 * 2**20, "bytes", "Save the network without its profiles and results.")
NESTING = SizeLimit(64, "levels of nesting", "Save the network again with pandapower.to_json.")
LEAST_FILE = 1024  # bytes that each file of a model counts for, which bounds how many are opened
SAMPLES = SizeLimit(1_000_000, "rows", "Draw a random subset of the rows.")
LONG_ROWS = SizeLimit(25_000_000, "rows", "Keep fewer days, or give each meter a column.")
COLUMNS = SizeLimit(100_000, "columns", "Keep the columns that vary.")
CELLS = SizeLimit(100_000_000, "cells", "Draw a random subset of the rows.")
TABLE_BYTES = SizeLimit(2**30, "bytes once decompressed", "Draw a random subset of the rows.")


def check_table(rows: int, columns: int, what: str) -> None:
    SAMPLES.check(rows, what)
    COLUMNS.check(columns, what)
    CELLS.check(rows * columns, what)
