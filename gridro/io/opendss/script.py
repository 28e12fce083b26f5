"""Read a script and the files that it names, and keep only the commands that define its circuit.

The script is never run. What OpenDSS gets is written anew from its fields, with only listed commands and
properties, and with copies of its data files under names of our own.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.files import decode, read_bytes
from gridro.io.findings import Findings
from gridro.io.opendss import vocabulary as words
from gridro.io.opendss.tokens import Field, fields_of

SOLVE = "solve"
_MOST_PROBLEMS = 20  # after which reading stops, since a file that is no script has one in every line
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_PLAIN = re.compile(r"[\w.+-]+")  # a value that reads back as itself, in any quotes or none
_SPACES = str.maketrans(dict.fromkeys("\xa0\x00\x0c\x1a", " "))  # that editors leave behind
_SCRIPT = re.compile(r"""^\s*(new\s+(object\s*=\s*)?["']?circuit\.|redirect\s|compile\s)""", re.I | re.M)


@dataclass
class Script:
    """The circuit that a script leaves behind."""

    commands: list[tuple[str, str]] = field(default_factory=list)  # each with its file and line
    data: dict[str, bytes] = field(default_factory=dict)  # the files that those name
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    stated: set[tuple[str, str, str]] = field(default_factory=set)  # class, element ("*" for any), property
    has_bases: bool = False
    controls_act: bool = True

    def states(self, kind: str, name: str, *properties: str) -> bool:
        return any((kind, each, one) in self.stated for each in (name, "*") for one in properties)


def is_script(path: Path) -> bool:
    """Whether a text file defines a circuit, or names others that may."""
    return bool(_SCRIPT.search(decode(read_bytes(path, sizes.NETWORK_BYTES))))


def read_script(path: Path, findings: Findings) -> Script:
    """Raises `InputError` with each line that cannot be used."""
    reader = _Reader(findings, path.parent)
    with suppress(_Quit):
        reader.read(path)
    if not reader.script.commands and not findings.problems:
        findings.problems.append(f"{path} defines no circuit. Give the master file, which has New Circuit.")
    findings.problems.stop()
    reader.report()
    reader.script.commands[:0] = reader.frequency
    return reader.script


class _Quit(Exception):
    """Nothing further is read."""


class _Reader:
    def __init__(self, findings: Findings, folder: Path) -> None:
        self.findings, self.folder, self.script = findings, folder, Script()
        # Set after New Circuit, it would leave the source at another frequency, and so at 0 V.
        self.frequency: list[tuple[str, str]] = []
        self.place, self.size, self.is_snapshot = "", 0, True
        self.reading: list[Path] = []
        self.active = "", ""
        self.variables: dict[str, Field] = {}
        self.skipped: dict[str, None] = {}
        self.left_out: dict[str, dict[str, None]] = {}  # by the reason
        self.handlers: dict[str, Callable[[list[Field]], None]] = {
            "new": lambda fields: self.define("new", fields),
            "edit": lambda fields: self.define("edit", fields),
            "batchedit": lambda fields: self.define("batchedit", fields),
            "select": lambda fields: self.define("edit", fields[:1]),
            **dict.fromkeys(("more", "m", "~"), lambda fields: self.edit("edit", *self.active, fields)),
            **dict.fromkeys(("clear", "clearall"), self.clear),
            "redirect": lambda fields: self.follow(fields, comes_back=True),
            "compile": lambda fields: self.follow(fields, comes_back=False),
            "cd": self.change_folder,
            "set": self.set_options,
            "solve": self.solve,
            "var": lambda fields: self.variables.update({each.name: each for each in fields}),
            "calcvoltagebases": self.calculate_bases,
            "setkvbase": self.set_base,
            "setloadandgenkv": lambda fields: self.emit("setloadandgenkv"),
            "buscoords": lambda fields: self.read_coordinates(fields, swapped=False),
            "latlongcoords": lambda fields: self.read_coordinates(fields, swapped=True),
            "setbusxy": lambda fields: self.place_bus([each.value for each in fields], swapped=False),
        }

    def read(self, path: Path) -> None:
        if path.resolve() in self.reading or len(self.reading) >= sizes.NESTING.most:
            raise InputError(f"{path.name} redirects to itself, or too deeply. Remove that line.")
        self.reading.append(path.resolve())
        self.folder = path.parent
        for number, line in _lines(decode(self.content(path))):
            self.place = f"{path.name}, line {number}"
            try:
                self.run(line)
            except InputError as error:
                self.findings.problems.append(f"{self.place}: {error}")
                if len(self.findings.problems) >= _MOST_PROBLEMS:
                    raise _Quit from None
        self.reading.pop()

    def run(self, line: str) -> None:
        fields = [self.substituted(each) for each in fields_of(re.sub(r"^\s*~", "~ ", line))]
        if not fields:
            return
        if any(_CONTROL_CHARACTERS.search(each.value) for each in fields):
            raise InputError("it holds a control character. Save the file as plain text.")
        if fields[0].name:  # as in Line.main.length=2
            owner, _, name = fields[0].name.rpartition(".")
            if owner:
                self.active = _element(owner) if "." in owner else (self.active[0], owner)
            return self.edit("edit", *self.active, [fields[0]._replace(name=name), *fields[1:]])
        command = words.spelled_out(fields[0].value.lower(), words.COMMANDS)
        if command is None:
            raise InputError(f"gridro knows no command {fields[0].value[:40]!r}. Correct or remove the line.")
        if command == "quit":
            raise _Quit
        if command in words.RESHAPING:
            raise InputError(
                f"{command} rebuilds the circuit, and gridro does not run it. Run the script in OpenDSS, "
                "write the result with Save Circuit, and give that."
            )
        if command in ("open", "close", "enable", "disable"):
            self.switch(command, fields[1:])
        elif command in self.handlers:
            self.handlers[command](fields[1:])
        else:
            self.skipped[command] = None

    def substituted(self, given: Field) -> Field:
        if not given.value.startswith("@"):
            return given
        name, dot, rest = given.value.partition(".")
        if (found := self.variables.get(name.lower())) is None:
            return given  # which is refused if it would reach OpenDSS
        return fields_of(f"x={found.text if not dot else found.value + dot + rest}")[0]._replace(
            name=given.name
        )

    def emit(self, command: str, *fields: Field) -> None:
        for each in fields:
            if each.value.startswith("@"):
                raise InputError(f"{each.value[:40]} has no value. Define it with Var.")
            if not _PLAIN.fullmatch(each.value) and fields_of(f"x={each.text}") != [each._replace(name="x")]:
                raise InputError(f"{each.value[:40]!r} cannot be quoted. Leave out its quotation marks.")
        texts = (f"{each.name}={each.text}" if each.name else each.text for each in fields)
        self.script.commands.append((" ".join([command, *texts]), self.place))

    def clear(self, fields: list[Field]) -> None:
        self.script, self.left_out, self.is_snapshot = Script(), {}, True

    def define(self, command: str, fields: list[Field]) -> None:
        if not fields:
            raise InputError(f"{command} names no element.")
        self.active = "", ""  # so that the lines which continue a refused one are not refused again
        kind, name = _element(fields[0].value, keeps_case=command == "batchedit")
        if kind == "circuit" and command == "new":
            self.emit("new", Field("", f"circuit.{name}", '"'))
            command, kind, name = "edit", "vsource", "source"
        if kind not in words.CLASSES:
            raise InputError(
                f"{kind}.{name}: this class is not modelled. Remove it, or put a load in its place."
            )
        self.active = kind, name
        self.edit(command, kind, name, fields[1:])

    def edit(self, command: str, kind: str, name: str, fields: list[Field]) -> None:
        if kind in words.PROPERTIES:
            taken = [each for given in _named(kind, fields) for each in self.taken(kind, name, given)]
            owner = "*" if command == "batchedit" else name
            self.script.stated.update((kind, owner, each.name) for each in taken)
            self.emit(command, Field("", f"{kind}.{name}", '"'), *taken)
        elif kind in words.PROTECTION:
            if any(
                each.name in ("action", "state") and re.search(r"\b[ot]", each.value, re.I) for each in fields
            ):
                raise InputError(
                    f"{kind}.{name} is open, and is not modelled. Open its line with Open instead."
                )
            self.left_out.setdefault("protection", {})[f"{kind}.{name}"] = None
        elif kind in words.CONTROLLERS:
            self.left_out.setdefault("controllers", {})[f"{kind}.{name}"] = None

    def taken(self, kind: str, name: str, given: Field) -> Iterator[Field]:
        """The field as OpenDSS gets it, if it does."""
        if given.name in words.LIBRARIES and given.value.lower() != "none":
            raise InputError(f"{kind}.{name} has a {given.name}, and gridro loads no library. Remove it.")
        if given.name in words.UNUSED_SHAPES:
            self.left_out.setdefault("shapes", {})[f"{given.name} of {kind}.{name}"] = None
        elif (kind, given.name) == ("loadshape", "action") and not given.value.lower().startswith("n"):
            self.skipped[f"action={given.value[:12].lower()}"] = None
        elif given.name in words.TEXT_FILES + words.BINARY_FILES:
            yield Field(given.name, self.copied(given))
        elif "=" in given.value:
            yield Field(given.name, self.list_from_file(given), "(")
        elif given.name not in words.UNSENT:
            yield given

    def list_from_file(self, given: Field) -> str:
        """Such as mult=(file=day.csv col=2 header=yes)."""
        source, *options = fields_of(given.value) or [Field("", "")]
        kind = words.spelled_out(source.name, ("file", *words.BINARY_FILES))
        if kind is None or not all(each.name.isalpha() and each.value.isalnum() for each in options):
            raise InputError(
                f"{given.name}={given.text[:60]} is neither a list nor a file of one. Correct it."
            )
        texts = (f" {each.name}={each.value}" for each in options)
        return f"{kind}={self.copied(source._replace(name=kind))}{''.join(texts)}"

    def copied(self, given: Field) -> str:
        content, name = self.content(self.find(given.value)), f"data{len(self.script.data)}"
        self.script.data[name] = content if given.name in words.BINARY_FILES else decode(content).encode()
        return name

    def switch(self, command: str, fields: list[Field]) -> None:
        kind, name = _element(fields[0].value if fields else "")
        if not all(each.value.isdecimal() for each in fields[1:]):
            raise InputError(f"{command} takes an element, and the numbers of a terminal and a conductor.")
        if kind in words.PROPERTIES:
            self.emit(
                command, Field("", f"{kind}.{name}", '"'), *(Field("", each.value) for each in fields[1:])
            )

    def set_options(self, fields: list[Field]) -> None:
        for given in fields:
            name, value = words.spelled_out(given.name, words.OPTIONS), given.value.strip().lower()
            if name is None:
                raise InputError(
                    f"gridro knows no option {(given.name or value)[:40]!r}. Correct or remove it."
                )
            if name in words.USUAL_OPTIONS and not value.startswith(words.USUAL_OPTIONS[name]):
                raise InputError(f"{name}={value[:40]} is not modelled. Remove it.")
            if name == "defaultbasefrequency":
                self.emit("set", given._replace(name=name))
                self.frequency = [self.script.commands.pop()]
            elif name in words.TAKEN_OPTIONS:
                self.emit("set", next(self.taken("set", name, given._replace(name=name))))
                self.script.has_bases |= name == "voltagebases"
            elif name == "controlmode":
                self.script.controls_act = not value.startswith("o")
                self.emit("set", Field(name, "static" if self.script.controls_act else "off"))
            elif name == "mode":
                self.is_snapshot = value.startswith("s")
            elif name == "datapath":
                self.change_folder([given])
            elif name in ("type", "class", "element", "object"):
                self.active = _element(value) if "." in value else ("", "")

    def solve(self, fields: list[Field]) -> None:
        """A snapshot counts, since it leaves taps where later lines may hold them."""
        self.set_options(fields)
        if self.is_snapshot:
            self.emit(SOLVE)
        else:
            self.skipped["solve in another mode than snapshot"] = None

    def calculate_bases(self, fields: list[Field]) -> None:
        """With no list of its own, it would choose among American voltages."""
        if self.script.has_bases:
            self.emit("calcvoltagebases")

    def set_base(self, fields: list[Field]) -> None:
        if any("=" in each.value or each.name not in ("", "bus", "kvll", "kvln") for each in fields):
            raise InputError("SetkVBase takes a bus, and kVLL or kVLN.")
        self.emit("setkvbase", *fields)

    def follow(self, fields: list[Field], comes_back: bool) -> None:
        folder = self.folder
        self.read(self.find(fields[0].value if fields else "", ".dss"))
        if comes_back:
            self.folder = folder

    def change_folder(self, fields: list[Field]) -> None:
        """Scripts often name a folder of their author's computer. Their own then stands in."""
        if fields and (found := _without_case(self.folder, fields[0].value)) and os.path.isdir(found):
            self.folder = found

    def read_coordinates(self, fields: list[Field], swapped: bool) -> None:
        try:
            text = decode(self.content(self.find(fields[0].value if fields else "")))
        except InputError as error:
            self.findings.notes.append(f"The buses have no coordinates from {self.place}: {error}")
            return
        for _, line in _lines(text):
            self.place_bus([each.value for each in fields_of(line)], swapped)

    def place_bus(self, values: list[str], swapped: bool) -> None:
        """Coordinates only serve drawing, so those that cannot be read are unknown."""
        with suppress(ValueError):
            bus, x, y = values[:3]
            self.script.coordinates[bus.lower()] = (float(y), float(x)) if swapped else (float(x), float(y))

    def find(self, name: str, ending: str = "") -> Path:
        for candidate in (name, name + ending):
            if (found := _without_case(self.folder, candidate)) and os.path.isfile(found):
                return found
        raise InputError(f"there is no file {name[:200]} in {self.folder}. Check the path.")

    def content(self, path: Path) -> bytes:
        content = read_bytes(path, sizes.NETWORK_BYTES)
        self.size += len(content) + sizes.LEAST_FILE
        if self.size > sizes.NETWORK_BYTES.most:
            most = sizes.NETWORK_BYTES.most
            self.findings.problems.append(f"The model's files have more than {most:,} bytes, gridro's limit.")
            raise _Quit
        return content

    def report(self) -> None:
        findings, left_out = self.findings, {why: some(names) for why, names in self.left_out.items()}
        if self.skipped:
            findings.notes.append(f"The model's studies and outputs are skipped: {some(self.skipped, 10)}.")
        if "protection" in left_out:
            findings.notes.append(f"Protection is left out, and never trips: {left_out['protection']}.")
        if "controllers" in left_out:
            findings.warn(f"these are not run, so their units keep their power: {left_out['controllers']}.")
        if "shapes" in left_out:
            findings.warn(f"these shapes are not used: {left_out['shapes']}.")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """With their numbers. A block comment begins at the start of a line, and takes whole lines."""
    in_comment = False
    for number, line in enumerate(text.translate(_SPACES).split("\n"), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if in_comment:
            in_comment = "*/" not in line
        else:
            yield number, line


def _element(text: str, keeps_case: bool = False) -> tuple[str, str]:
    kind, _, name = text.strip().partition(".")
    if not name:
        raise InputError(f"{text[:40]!r} names no element. Write it like Line.main.")
    return kind.lower(), name if keeps_case else name.lower()


def _named(kind: str, fields: list[Field]) -> Iterator[Field]:
    """Each with its property's whole name. A value with no name sets the property after the last one."""
    properties, place = words.PROPERTIES[kind], -1
    for each in fields:
        name = words.spelled_out(each.name, properties) if each.name else [*properties, None][place + 1]
        if name is None:
            given = f"property {each.name[:40]!r}" if each.name else f"place for {each.value[:40]!r}"
            raise InputError(f"a {kind} has no {given}. Correct or remove it.")
        place = properties.index(name)
        yield each._replace(name=name)


def _without_case(folder: Path, name: str) -> Path | None:
    """A path as Windows would find it: with either slash, and in any case."""
    path = Path(name.strip().replace("\\", "/"))
    found = Path(path.anchor) if path.anchor else folder
    for part in path.parts[bool(path.anchor) :]:
        if not os.path.exists(found / part):
            try:
                part = next(each for each in sorted(os.listdir(found)) if each.lower() == part.lower())
            except (OSError, StopIteration):
                return None
        found /= part
    return found
