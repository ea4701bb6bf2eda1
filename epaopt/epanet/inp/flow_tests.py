"""Makes a reservoir a tie-in to a main, as a hydrant flow test describes it.

The reservoir stands at the static head. A general purpose valve loses what the main loses, and feeds a
junction at the test's elevation, which takes over the reservoir's links. Unlike a pump it uses no energy,
and unlike a pipe it is neither sized nor priced.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.drawing import TIE_IN_TAG
from epaopt.epanet.inp.editor import Editor, fresh_id, numeral
from epaopt.epanet.inp.file import InpFile
from epaopt.epanet.inp.geometry import drawn_path
from epaopt.epanet.inp.writers.head import write_source_head
from epaopt.problem.arrays import Floats
from epaopt.problem.network import LinkKind, Network

_EXPONENT = 1.85
_SEGMENTS = 48  # of the curve, which EPANET's editor can still show; they err by under 1 cm
_ALONG = 0.2  # of the way to the next point, where the junction is drawn


@dataclass(frozen=True, kw_only=True)
class FlowTest:
    """In SI, with pressures as heads."""

    source: int
    static: float
    residual: float
    flow: float
    elevation: float

    def losses(self) -> Floats:
        """Points of (flow, head loss) as far as no pressure is left, spaced so that the chords err alike."""
        drop = self.static - self.residual
        up_to_test = max(int(_SEGMENTS * np.sqrt(drop / self.static)) - 1, 1)
        root = np.arange(_SEGMENTS + 1) / up_to_test
        return np.column_stack([self.flow * root ** (2 / _EXPONENT), drop * root**2])


def tie_in_valve(network: Network, source: int) -> int | None:
    """The valve that an earlier run put after this reservoir, if any."""
    links = network.links
    valves = np.flatnonzero((links.start == source) & (links.kind == LinkKind.GPV)).tolist()
    return next((link for link in valves if network.nodes.tags[links.end[link]] == TIE_IN_TAG), None)


def with_flow_tests(file: InpFile, tests: Sequence[FlowTest]) -> InpFile:
    """A tie-in that the file has already takes the new figures."""
    (document, draft), network = file.parsed, file.network
    editor, units = Editor(document), network.units
    taken = {name.upper() for name in (*draft.node_index, *draft.link_index)}
    for test in tests:
        source, elevation = draft.nodes[test.source], numeral(test.elevation / units.length)
        write_source_head(editor, draft, network, test.source, test.elevation + test.static)
        if source.rest:  # a head pattern
            editor.change(source.line, {2: b""})
        if (valve := tie_in_valve(network, test.source)) is None:
            curve = editor.fresh_id("CURVES", source.id, "_test")
            _add_tie_in(editor, draft, network, test.source, elevation, curve, taken)
        else:
            curve = document.words(draft.links[valve].line)[5]
            editor.change(draft.nodes[draft.links[valve].end].line, {1: elevation})
        points = [[curve, *map(numeral, point)] for point in test.losses() / (units.flow, units.length)]
        earlier = [row.line for row in document.rows("CURVES") if row.words[0] == curve]
        for line in earlier:
            editor.replace(line, b"")
        for words in points:
            editor.append("CURVES", words)
    return file.rewritten(editor.render(), file.name)


def _add_tie_in(
    editor: Editor,
    draft: Draft,
    network: Network,
    source: int,
    elevation: bytes,
    curve: bytes,
    taken: set[bytes],
) -> None:
    document, reservoir, links = editor.document, draft.nodes[source], network.links
    junction, valve = (
        fresh_id(reservoir.id, end, taken, document.text.encoding) for end in ("_tie", "_main")
    )
    attached = np.flatnonzero((links.start == source) | (links.end == source)).tolist()
    for link in attached:
        editor.change(draft.links[link].line, {1 if links.start[link] == source else 2: junction})
    first_use = min((draft.links[link].line for link in attached), default=document.end)
    if above := [row.line for row in document.rows("JUNCTIONS") if row.line < first_use]:
        editor.add_below(above[-1], editor.row_like(above[-1], [junction, elevation, b"0"]))
    else:  # EPANET must meet a node before the links that use it
        heading = max(section.heading for section in document.sections if section.heading < first_use)
        editor.add_above(heading, b"[JUNCTIONS]", b"  ".join([junction, elevation]))
    diameter = numeral(max(links.diameter.max(), 0.1) / network.units.diameter)
    row, valves = [valve, reservoir.id, junction, diameter, b"GPV", curve, b"0"], document.named("VALVES")
    if valves and valves[-1].heading < max(first_use, reservoir.line):
        editor.add_above(document.end, b"", b"[VALVES]", b"  ".join(row))
    else:
        editor.append("VALVES", row)
    editor.append("TAGS", [b"NODE", junction, TIE_IN_TAG.encode()])
    if attached and (path := drawn_path(network, attached[0])) is not None:
        here, beside = path[:2] if links.start[attached[0]] == source else path[:-3:-1]
        editor.append("COORDINATES", [junction, *(numeral(at, 12) for at in here + _ALONG * (beside - here))])
