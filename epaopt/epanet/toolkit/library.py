"""A thin handle on the EPANET toolkit. Values are in the file's units and indices start at 1."""

import ctypes
import os
import threading
import weakref
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, Self

import numpy as np

from epaopt.epanet.toolkit.arrays import FLOWS, HEADS, SolverArray
from epaopt.epanet.toolkit.locate import Version, load, quick_function
from epaopt.problem.arrays import Floats
from epaopt.support.background import checkpoint
from epaopt.support.errors import SimulationError
from epaopt.support.scratch import c_path, scratch

UNBALANCED, UNSTABLE, PUMP_WARNING = 1, 2, 4  # EPANET's warning codes
_FIRST_ERROR = 100
_PROJECT_BYTES = 1 << 16  # EPANET's project structure takes about 7 kB
_PARSER_LOCK = threading.Lock()  # the parser keeps static state


class Count(IntEnum):
    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class NodeValue(IntEnum):
    ELEVATION = 0
    EMITTER = 3
    TANK_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    TANK_DIAMETER = 17
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    LEAKAGE = 30  # from 2.3 on


class LinkValue(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    VELOCITY = 9
    STATUS = 11
    SETTING = 12
    POWER = 13
    PATTERN = 15
    STATE = 16  # a LinkState, for any kind of link
    CONSTANT_POWER = 18
    HEAD_CURVE = 19
    EFFICIENCY_CURVE = 20
    LEAK_AREA = 26  # from 2.3 on
    LEAK_EXPANSION = 27


class LinkState(IntEnum):
    HEAD_TOO_HIGH = 0
    CLOSED_BY_TANK = 1
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4
    PAST_CURVE = 5
    FLOW_NOT_MET = 6
    PRESSURE_NOT_MET = 7


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    DEMAND_MULTIPLIER = 4
    HEAD_ERROR = 5
    DEFAULT_PATTERN = 23  # from 2.3 on


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    RULE_STEP = 7


_FLOW = int(LinkValue.FLOW)


def _release(library: ctypes.CDLL, handle: Any) -> None:
    library.EN_closeH(handle)
    library.EN_close(handle)


class Project:
    """One open network. `call("runH", ...)` is `EN_runH(project, ...)`; a Python float passes as a double."""

    def __init__(self, model: bytes, version: Version = "2.2") -> None:
        self.version = version
        self._got = ctypes.c_double()
        self._got_at = ctypes.byref(self._got)
        self._counts: tuple[int, int] | None = None  # of nodes and links, until the next `call`
        self._first: dict[tuple[int, LinkValue], float] = {}
        self.changes: dict[Any, Any] = {}  # what writers have added, by keys of their own
        self.library = load(version)
        self.get_link_value = quick_function(version, "getlinkvalue")
        # EN_createproject is this zeroed block plus three scratch files made in the working folder.
        self.handle = ctypes.create_string_buffer(_PROJECT_BYTES)
        with scratch() as folder, _PARSER_LOCK:
            path = folder / "model.inp"
            path.write_bytes(model)
            code = self.library.EN_open(self.handle, c_path(path), os.devnull.encode(), b"")
            if code > _FIRST_ERROR:
                self.library.EN_close(self.handle)
                raise self._error(code)
        self.close = weakref.finalize(self, _release, self.library, self.handle)
        self._arrays = [SolverArray(self.handle, place) for place in (HEADS, FLOWS) if version == "2.2"]
        self.call("setreport", b"MESSAGES NO")
        self.call("setstatusreport", 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: str, *arguments: Any) -> int:
        """Returns EPANET's warning code, 0 for none, and raises on an error."""
        self._counts = None
        code: int = getattr(self.library, "EN_" + function)(self.handle, *map(_for_c, arguments))
        if code > _FIRST_ERROR:
            raise self._error(code)
        return code

    def integer(self, function: str, *arguments: Any) -> int:
        return self._output(ctypes.c_int(), function, arguments)

    def seconds(self, function: str, *arguments: Any) -> int:
        return self._output(ctypes.c_long(), function, arguments)

    def real(self, function: str, *arguments: Any) -> float:
        return self._output(ctypes.c_double(), function, arguments)

    def each(self, function: str, kind: Any, arguments: Iterable[tuple[int, ...]]) -> list[Any]:
        """A getter's value, of the C type `kind`, for each of many valid arguments. Errors go unnoticed."""
        get, handle, out = quick_function(self.version, function), self.handle, kind()
        target = ctypes.byref(out)
        return [get(handle, *given, target) or out.value for given in arguments]

    def steps(self) -> Iterator[tuple[int, int]]:
        """After initH, solves the whole period. Yields the seconds and the warning code of each step."""
        solve, advance, handle = self.library.EN_runH, quick_function(self.version, "nextH"), self.handle
        now, step = ctypes.c_long(), ctypes.c_long(1)
        now_at, step_at = ctypes.byref(now), ctypes.byref(step)
        while step.value > 0:
            checkpoint()
            if (code := solve(handle, now_at)) > _FIRST_ERROR:
                raise self._error(code)
            yield now.value, code
            if (code := advance(handle, step_at)) > _FIRST_ERROR:
                raise self._error(code)

    def node_values(self, what: NodeValue) -> Floats:
        return self._values("getnodevalue", self._counted()[0], what)

    def link_values(self, what: LinkValue) -> Floats:
        return self._values("getlinkvalue", self._counted()[1], what)

    def heads(self, scale: float = 1.0) -> Floats:
        heads = self._arrays[0].values(self._counted()[0], self._asked_heads, scale) if self._arrays else None
        return self._asked_heads() * scale if heads is None else heads

    def flows(self, may_shut: list[int], scale: float = 1.0) -> Floats:
        """Of the links at these positions, those that are shut have no flow at all."""
        flows = self._arrays[1].values(self._counted()[1], self._asked_flows, scale) if self._arrays else None
        if flows is None:
            return self._asked_flows() * scale
        get, handle, code, out, target = self.get_link_value, self.handle, _FLOW, self._got, self._got_at
        for link in may_shut:
            flows[link] = get(handle, link + 1, code, target) or out.value * scale
        return flows

    def set_link_values(self, what: LinkValue, indices: list[int], values: list[float]) -> None:
        put, handle, double, code = self.library.EN_setlinkvalue, self.handle, ctypes.c_double, int(what)
        for index, value in zip(indices, values, strict=True):
            if error := put(handle, index, code, double(value)):
                raise self._error(error)

    def curve(self, index: int) -> Floats:
        """Its points, as rows of (x, y)."""
        x, y, points = ctypes.c_double(), ctypes.c_double(), []
        for point in range(1, self.integer("getcurvelen", index) + 1):
            self.call("getcurvevalue", index, point, ctypes.byref(x), ctypes.byref(y))
            points.append((x.value, y.value))
        return np.array(points)

    def curve_named(self, name: str) -> int:
        """Its index. It is made if need be."""
        self.library.EN_addcurve(self.handle, name.encode())  # refused, harmlessly, if it is there
        return self.integer("getcurveindex", name.encode())

    def set_curve(self, index: int, points: Floats) -> None:
        x, y = (np.ctypeslib.as_ctypes(np.array(column, float)) for column in points.T)
        self.call("setcurve", index, x, y, len(points))

    def first_value(self, link: int, what: LinkValue) -> float:
        """What it was when this was first asked, so that a change can be undone."""
        return self._first.setdefault((link, what), self.real("getlinkvalue", link, what))

    def _output(self, out: Any, function: str, arguments: tuple[Any, ...]) -> Any:
        self.call(function, *arguments, ctypes.byref(out))
        return out.value

    def _counted(self) -> tuple[int, int]:
        if self._counts is None:
            nodes, links = self.each("getcount", ctypes.c_int, [(int(Count.NODES),), (int(Count.LINKS),)])
            self._counts = nodes, links
        return self._counts

    def _asked_heads(self) -> Floats:
        return self.node_values(NodeValue.HEAD)

    def _asked_flows(self) -> Floats:
        return self.link_values(LinkValue.FLOW)

    def _values(self, function: str, count: int, what: int) -> Floats:
        handle, code = self.handle, int(what)
        if self.version == "2.3":
            values = (ctypes.c_double * count)()
            quick_function(self.version, function + "s")(handle, code, values)
            return np.frombuffer(memoryview(values))
        get, out = quick_function(self.version, function), ctypes.c_double()
        target = ctypes.byref(out)
        return np.array([get(handle, i, code, target) or out.value for i in range(1, count + 1)], float)

    def _error(self, code: int) -> SimulationError:
        text = ctypes.create_string_buffer(256)
        self.library.EN_geterror(code, text, len(text) - 1)
        return SimulationError(f"EPANET {self.version}: {text.value.decode('latin-1') or code}")


def _for_c(argument: Any) -> Any:
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    return int(argument) if isinstance(argument, np.integer) else argument
