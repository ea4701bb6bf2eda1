"""One case of a study as a file that plain EPANET runs."""

from collections.abc import Iterable, Mapping

import numpy as np

from epaopt.epanet.inp.document import keyword
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.file import InpFile
from epaopt.epanet.inp.times import clock
from epaopt.epanet.inp.writers.curves import pump_settings
from epaopt.epanet.inp.writers.demands import DemandWriter
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.snapshot import Snapshot

_FACTORS_IN_A_ROW = 12


class CaseWriter:
    def __init__(self, file: InpFile) -> None:
        (self._document, self._draft), self._network = file.parsed, file.network
        self._editor = Editor(self._document)
        self.times = self._draft.settings.times

    def render(self, remarks: Iterable[str]) -> bytes:
        """The remarks go on top, as comments."""
        lines = (
            "".join(letter if letter.isprintable() else "?" for letter in line)[:240] for line in remarks
        )
        self._editor.add_above(
            0, *(f"; {line}".encode(self._document.text.encoding, "replace") for line in lines)
        )
        return self._editor.render()

    def write_demands(self, loading: Loading, cut_off: Iterable[int] = (), fire_start: int = 0) -> None:
        """Nodes that are `cut_off` draw nothing. A fire burns from `fire_start` to the end of the run."""
        writer, unit, fire = DemandWriter(self._editor, self._draft), self._network.units.flow, loading.fire
        multiplier = writer.scale_all(loading.demand_factor)
        factors = loading.demand_factors | dict.fromkeys(cut_off, 0.0)
        for node in sorted({*loading.base_demands, *factors, *([fire.node] if fire else [])}):
            demands, added = writer.in_file(node), None
            if node in loading.base_demands:
                demands = [loading.base_demands[node] / unit, *[0.0] * (len(demands) - 1)]
            if fire and node == fire.node:
                added = fire.flow / unit / multiplier, self._fire_pattern(fire_start, fire.duration)
            writer.write(node, [factors.get(node, 1.0) * demand for demand in demands], added)
        if fire and self._network.pressure_driven:  # or low pressure would shed the fire flow
            self.set_rows("OPTIONS", {"Demand Model": b"DDA"})

    def close(self, link: int, blocked_diameter: float) -> None:
        """A check valve takes no status, and a control would undo one."""
        links, pipe = self._network.links, self._draft.links[link]
        if links.switched[link] or links.kind[link] == LinkKind.CHECK_VALVE_PIPE:
            self._editor.change(pipe.line, {4: numeral(blocked_diameter / self._network.units.diameter)})
        else:
            self._editor.append("STATUS", [pipe.id, b"Closed"])

    def freeze(self, snapshot: Snapshot) -> None:
        """A single period, with the patterns, tanks and links of that step."""
        editor, nodes, links = self._editor, self._network.nodes, self._network.links
        self.set_times({"Duration": 0, "Pattern Start": self.times["PATTERN START"] + snapshot.time})
        for row in self._document.rows("CONTROLS", "RULES"):
            editor.replace(row.line, b";" + editor.line(row.line))
        for node in np.flatnonzero(nodes.kind == NodeKind.TANK).tolist():
            tank = self._draft.nodes[node]
            level = snapshot.head[node] / self._network.units.length - tank.elevation
            low, high = (field for field in tank.rest[1:3] if isinstance(field, float))
            editor.change(tank.line, {2: numeral(min(max(level, low), high), 15)})
        has_status = (links.switched | ~links.is_pipe) & (links.kind != LinkKind.CHECK_VALVE_PIPE)
        for link in np.flatnonzero(has_status).tolist():
            own, setting = self._draft.links[link], snapshot.setting[link]
            if own.pattern:  # of a pump's speed
                start, settings, rest = pump_settings(editor.line(own.line))
                kept = [pair for pair in settings if not keyword(pair, "PATT")]
                editor.replace(own.line, start + b" ".join(kept) + rest)
            if snapshot.closed[link] or np.isnan(setting):
                editor.append("STATUS", [own.id, b"Closed" if snapshot.closed[link] else b"Open"])
            elif setting >= 0:  # [STATUS] takes no other
                editor.append("STATUS", [own.id, numeral(setting)])

    def set_times(self, seconds: Mapping[str, int]) -> None:
        """Every step is reported."""
        rows = {name: clock(value).encode() for name, value in {**seconds, "Report Start": 0}.items()}
        self.set_rows("TIMES", rows | {"Statistic": b"NONE"})

    def set_rows(self, section: str, values: Mapping[str, bytes]) -> None:
        """Of [TIMES] or [OPTIONS], where EPANET reads only the first four letters of each word."""
        for name, value in values.items():
            stems = [word[:4].upper() for word in name.split()]
            for row in self._document.rows(section):
                if len(row.words) > len(stems) and all(map(keyword, row.words, stems)):
                    self._editor.replace(row.line, b"")
            self._editor.append(section, [name.encode() + b"  " + value])

    def _fire_pattern(self, start: int, duration: int) -> bytes:
        name, step = self._editor.fresh_id("PATTERNS", b"fire", ""), self.times["PATTERN TIMESTEP"]
        first, last = ((self.times["PATTERN START"] + time) // step for time in (start, start + duration))
        factors = [b"0"] * first + [b"1"] * (last + 1 - first) if start else [b"1"]
        for at in range(0, len(factors), _FACTORS_IN_A_ROW):
            self._editor.append("PATTERNS", [name, *factors[at : at + _FACTORS_IN_A_ROW]])
        return name
