"""A scenario as written: its tables, and where they came from."""

import copy
import os
import tomllib
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import tomli_w

from emulator import limits
from emulator.errors import InputError, printable, suggest
from emulator.inputs.text import read_text
from emulator.link.settings import SETTINGS
from emulator.scenario import plugins, replay
from emulator.scenario.hints import hint_for

Tables = dict[str, Any]
"""The tables of a scenario by name, as TOML gives them."""

FORMAT = 4
"""The newest format of scenarios and run directories. See docs/reference/outputs.md."""

TABLES = ("link", "run", "policy", "arrivals", "jams", "adversary", "expect", "return", "change")
RETURN = "return"
"""The table of the return link, and its folder in a run directory."""

RETURN_TABLES = ("policy", "arrivals", "jams", "expect")
SCRIPT_KEYS = {"arrivals": "packets", "jams": "at"}
"""For each table of events, the key that lists them. A table that has it needs no `kind`."""
TRACES = ("link.trace", "return.trace")
TRACE_COPIES = ("trace", "return/trace")
"""Where a run directory has its copy of each."""

_TRACE_KEYS_OF_FORMAT_4 = {"loses", "request_delay", "legacy"}
_BUNDLED = Path(__file__).parent / "bundled"
_NAMING_FILES = (
    *((name, key) for name in replay.SOURCES for key in ("path", "kind")),
    *((name, "path") for name in TRACES),
    *((name, "name") for name in ("policy", "adversary", "return.policy")),
)
"""The table and the key of each value that may name a file."""


def table_at(tables: Mapping[str, Any], dotted: str) -> dict[str, Any]:
    """A table such as "return.policy", or an empty one."""
    table: Any = tables
    for name in dotted.split("."):
        table = table.get(name) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def kind_of(table: Mapping[str, Any], group: str) -> object:
    """The source that a table of arrivals or jams names, or None."""
    return table.get("kind", "script" if SCRIPT_KEYS[group] in table else None)


def _oldest_format(tables: Mapping[str, Any]) -> int:
    back = table_at(tables, RETURN)
    keys = table_at(tables, "link").keys() | (back.keys() - {"jammed"})  # format 2 had that one
    formats = [SETTINGS[key].format for key in keys & SETTINGS.keys()]
    if RETURN in tables or "max_decision" in table_at(tables, "run"):
        formats.append(2)
    if tables.get("change") or "jams" in back:
        formats.append(3)
    for outer in (tables, back):
        if any(kind_of(table_at(outer, group), group) == "script" for group in SCRIPT_KEYS):
            formats.append(4)
    if any(table_at(tables, name).keys() & _TRACE_KEYS_OF_FORMAT_4 for name in TRACES):
        formats.append(4)
    return max(formats, default=1)


def _mark_legacy_traces(tables: Tables, path: Path) -> None:
    """Have the traces of a run directory of format 3 read as they were, so that it replays."""
    if tables.get("format") != 3 or not (path.parent / "summary.json").is_file():
        return
    for name, copy_in_run in zip(TRACES, TRACE_COPIES, strict=True):
        table = table_at(tables, name)
        if table.get("path") == copy_in_run:
            table.setdefault("legacy", True)


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def check_format(found: object, origin: object) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{origin}: format: expected a version number, but got {found!r}")
    if found > FORMAT:
        raise InputError(
            f"{origin}: format {found} is newer than this jamlink reads ({FORMAT}); upgrade jamlink"
        )


class Scenario:
    """The tables of a scenario file. Their values are checked when it is run.

    Build one from keywords, as in `Scenario(link={"rate": "8Mbit/s"}, run={"duration": "1s"})`.
    Relative paths are then taken from the working directory. `return_` stands for `[return]`.
    """

    def __init__(self, **tables: Any) -> None:
        if "return_" in tables:
            tables[RETURN] = tables.pop("return_")
        self._fill(tables, "scenario", Path.cwd())

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Scenario":
        """Read a file or a bundled scenario. A run directory gives a replay of its events."""
        path = Path(source)
        if not path.is_file() and not (path / "scenario.toml").is_file():
            path = bundled().get(str(source), path)
        if (path / "scenario.toml").is_file():
            recorded = cls.load(path / "scenario.toml")
            return recorded.replace(replay.as_far_as_it_ran(recorded._tables, path))
        if not path.exists():
            nearby = [*bundled(), *map(str, sorted(path.parent.glob("*.toml")))]
            advice = suggest(str(source), nearby)
            if not advice.endswith("?"):  # no name is near, and all of them would be too many
                advice = "see `jamlink list`"
            raise InputError(f"{source}: no such file or bundled scenario; {advice}")
        text = read_text(path, limits.TEXT_BYTES)
        origin = path.stem if path.parent == _BUNDLED else str(path)
        try:
            tables = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, ValueError, RecursionError) as error:
            raise InputError(
                f"{origin}: not valid TOML: {error}{hint_for(path, text, error)}"
            ) from None
        _mark_legacy_traces(tables, path)
        return scenario_from(tables, origin, path.absolute().parent)

    def _fill(self, tables: Mapping[str, Any], origin: str, folder: Path) -> None:
        self.origin = origin
        self._tables: Tables = _plain(tables)
        check_format(self._tables.pop("format", FORMAT), origin)
        self._check_tables()
        self._check_return_table()
        for link in (table_at(self._tables, "link"), table_at(self._tables, RETURN)):
            if isinstance(link.get("trace"), str):
                link["trace"] = {"path": link["trace"]}
        self._anchor_files(folder)

    def _check_tables(self) -> None:
        origin = self.origin
        for name, table in self._tables.items():
            if name == "description":
                continue
            if name not in TABLES:
                kind = "table" if isinstance(table, dict) else "key outside any table"
                raise InputError(f"{origin}: {name}: unknown {kind}; {suggest(name, TABLES)}")
            if name == "change":
                if not (isinstance(table, list) and all(isinstance(one, dict) for one in table)):
                    raise InputError(f"{origin}: change: expected tables, each written [[change]]")
            elif not isinstance(table, dict):
                raise InputError(f"{origin}: {name}: expected a table, written [{name}]")

    def _anchor_files(self, folder: Path) -> None:
        """Make the path of every file that it names absolute, starting from `folder`."""
        for name, key in _NAMING_FILES:
            table = table_at(self._tables, name)
            if (value := table.get(key)) is None:
                continue
            if not isinstance(value, str) or "\0" in value:
                raise InputError(f"{self.origin}: {name}.{key}: expected text, but got {value!r}")
            if key == "path":
                table[key] = str((folder / os.path.expanduser(value)).absolute())
            else:
                table[key] = plugins.anchor(value, folder)

    def _check_return_table(self) -> None:
        table = table_at(self._tables, RETURN)
        if isinstance(table.get("policy"), str):
            table["policy"] = {"name": table["policy"]}
        for name in RETURN_TABLES:
            if not isinstance(table.get(name, {}), dict):
                written = f"expected a table, written [return.{name}]"
                raise InputError(f"{self.origin}: return.{name}: {written}")

    @property
    def name(self) -> str:
        """The file's name without its extension."""
        path = Path(self.origin)
        if path.name == "scenario.toml" and path.absolute().parent.name:
            return printable(path.absolute().parent.name)  # that of its run directory
        return printable(path.stem)

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables, with absolute paths."""
        return copy.deepcopy(self._tables)

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, such as `{"link.speedup": 2, "jams": {"kind": "none"}}`.

        None removes a key, and `change.0.rate` is a key of the first change. A new
        `policy.name` drops the old policy's own parameters.
        """
        tables = self.tables
        if isinstance(name := changes.get("policy.name"), str):
            tables["policy"] = plugins.switch_policy(tables.get("policy", {}), name)
        for dotted, value in changes.items():
            *outer, key = dotted.split(".")
            table: Any = tables
            for part in outer:
                if isinstance(table, list) and part.isdecimal() and int(part) < len(table):
                    table = table[int(part)]
                elif isinstance(table, dict):
                    table = table.setdefault(part, {})
                leads_to_a_change = part == "change" and len(outer) > 1
                if not (isinstance(table, dict) or leads_to_a_change):
                    raise InputError(f"{self.origin}: {dotted}: {part} is not a table")
            table[key] = _plain(value)
        return scenario_from(tables, self.origin)

    def to_toml(self) -> str:
        """The text of a scenario file."""
        return toml_of(self._tables)

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{k}={v!r}' for k, v in self._tables.items())})"


def scenario_from(tables: Mapping[str, Any], origin: str, folder: Path = Path()) -> Scenario:
    """Make a scenario that messages call `origin`. Its relative paths start at `folder`."""
    scenario = Scenario.__new__(Scenario)  # `__init__` takes neither an origin nor a folder
    scenario._fill(tables, origin, folder)
    return scenario


def table_of(scenario: Scenario, dotted: str) -> Mapping[str, Any]:
    """One table to read, or an empty one. Unlike `Scenario.tables`, this copies nothing."""
    return table_at(scenario._tables, dotted)


def has_return(scenario: Scenario) -> bool:
    """Whether it has a `[return]` table, which may be empty."""
    return RETURN in scenario._tables


def format_of(scenario: Scenario) -> int:
    """The oldest format that has its keys, so that older releases read what they can."""
    return _oldest_format(scenario._tables)


def toml_of(tables: Mapping[str, Any], least_format: int = 1) -> str:
    ordered = {name: tables[name] for name in ("description", *TABLES) if name in tables}
    changes = map(toml_of_change, ordered.pop("change", ()))
    head = tomli_w.dumps({"format": max(least_format, _oldest_format(tables))} | ordered)
    return "".join([head, *changes])


def toml_of_change(table: Mapping[str, Any]) -> str:
    """One change as a block of its own, so that more can be appended to the file."""
    return "\n[[change]]\n" + tomli_w.dumps(table)


def replaying(scenario: Scenario, directory: Path, *tables: str) -> Scenario:
    """A copy whose events are those in a run directory: of these tables, or else all of them."""
    return scenario.replace(replay.changes(scenario._tables, directory, tables))


def files_of(scenario: Scenario) -> list[Path]:
    """The input files and the files of code that it names."""
    return [path for _, _, path, _ in _named_files(scenario._tables)]


def relocated(scenario: Scenario, copies: Mapping[Path, Path]) -> Scenario:
    """A copy that names these copies of its files."""
    tables = scenario.tables
    for name, key, path, tail in _named_files(tables):
        table_at(tables, name)[key] = f"{copies[path]}{tail}"
    return scenario_from(tables, scenario.origin)


def _named_files(tables: Mapping[str, Any]) -> Iterator[tuple[str, str, Path, str]]:
    """For each file: the table and the key that name it, its path, and any ":name" after that."""
    for name, key in _NAMING_FILES:
        value = table_at(tables, name).get(key, "")
        if key == "path" and value:
            yield name, key, Path(value), ""
        elif parts := plugins.split_file_name(value):
            yield name, key, parts[0], f":{parts[1]}"


def _plain(value: Any) -> Any:
    """Python values as TOML would have given them."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, os.PathLike | Fraction) else value
