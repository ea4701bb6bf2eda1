"""Resized, split, doubled and closed pipes."""

import math
from collections.abc import Iterator
from functools import cached_property

from epaopt.epanet.inp.document import Row, keyword, split
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.drawing import JOINT_TAG, PARALLEL_TAG
from epaopt.epanet.inp.editor import Editor, fresh_id, numeral
from epaopt.epanet.inp.geometry import beside, divide, drawn_path
from epaopt.epanet.inp.links import in_range
from epaopt.problem.arrays import Floats
from epaopt.problem.network import LinkKind, Network, NodeKind

_END, _LENGTH, _DIAMETER, _ROUGHNESS, _MINOR_LOSS, _STATUS = 2, 3, 4, 5, 6, 7  # fields of a pipe row
_SHORTEST_PIECE = 1e-7  # as a share of its pipe; EPANET refuses a length of 0


class PipeWriter:
    def __init__(self, editor: Editor, draft: Draft, network: Network) -> None:
        self._editor, self._document, self._draft, self._network = editor, editor.document, draft, network
        self.pieces: dict[int, bytes] = {}
        self.joints: dict[int, bytes] = {}
        self.parallel_pipes: dict[int, bytes] = {}

    def resize(self, link: int, diameter: float, roughness: float) -> None:
        pipe, words = self._draft.links[link], {}
        for field, old, new in (
            (_DIAMETER, pipe.diameter, diameter / self._network.units.diameter),
            (_ROUGHNESS, pipe.roughness, roughness / self._network.roughness_unit),
        ):
            if not math.isclose(old, new, rel_tol=1e-10):
                words[field] = numeral(new)
        self._editor.change(pipe.line, words)

    def set_status(self, link: int, status: bytes) -> None:
        """In the pipe's own row, and in any row of [STATUS] that would override that."""
        pipe, editor = self._draft.links[link], self._editor
        words = split(editor.line(pipe.line))
        if len(words) > _STATUS or keyword(words[-1], "OPEN", "CLOSED", "CV"):
            editor.change(pipe.line, {min(len(words) - 1, _STATUS): status})
        else:
            added = [b"0"] * (_STATUS - len(words)) + [status]
            editor.change(pipe.line, {len(words) - 1: b"  ".join([words[-1], *added])})
        for row in self._rows_by_link.get(("STATUS", pipe.id), ()):
            editor.change(row.line, {1: status})
        if any(in_range(pipe.id, *ends) for ends in self._status_ranges):
            editor.append("STATUS", [pipe.id, status])

    def split(self, link: int, share: float, diameter: float, roughness: float) -> None:
        """The first piece keeps the ID, and with it the status, the check valve and the controls."""
        pipe, editor = self._draft.links[link], self._editor
        share = min(max(share, _SHORTEST_PIECE), 1 - _SHORTEST_PIECE)
        piece = self.pieces[link] = self._new_id(pipe.id, "_2")
        joint = self.joints[link] = self._new_id(pipe.id, "_j")
        length, loss = numeral(share * pipe.length, 8), numeral(share * pipe.minor_loss, 8)
        first = {_END: joint, _LENGTH: numeral(pipe.length - float(length), 12)}
        if pipe.minor_loss:
            first[_MINOR_LOSS] = numeral(pipe.minor_loss - float(loss))
        editor.change(pipe.line, first)
        ends = joint, self._draft.nodes[pipe.end].id
        self._add_pipe(link, [piece, *ends, length, *self._size(diameter, roughness), loss, b"Open"])
        self._copy_rows(pipe.id, piece, "TAGS", "REACTIONS", "LEAKAGE")
        self._add_joint(link, joint, 1 - share)
        if (path := drawn_path(self._network, link)) is not None:
            point, before = divide(path, 1 - share)
            editor.append("COORDINATES", [joint, *_on_map(point, path)])
            rows = self._rows_by_link.get(("VERTICES", pipe.id), [])
            for row in [row for row in rows if row.line not in self._draft.newer_lines][before:]:
                editor.change(row.line, {0: piece})

    def double(self, link: int, diameter: float, roughness: float) -> None:
        pipe, editor = self._draft.links[link], self._editor
        parallel = self.parallel_pipes[link] = self._new_id(pipe.id, "_p")
        status = b"CV" if pipe.kind == LinkKind.CHECK_VALVE_PIPE else pipe.status.title().encode()
        ends_and_length = self._document.words(pipe.line)[1 : _LENGTH + 1]
        self._add_pipe(link, [parallel, *ends_and_length, *self._size(diameter, roughness), b"0", status])
        editor.append("TAGS", [b"LINK", parallel, PARALLEL_TAG.encode()])
        self._copy_rows(pipe.id, parallel, "REACTIONS")
        for line in self._draft.actions.get(link, ()):
            words = self._document.words(line)
            if line in self._control_lines:
                words[1] = parallel
            else:
                words[0], words[2] = b"AND", parallel
            editor.add_below(line, editor.row_like(line, words))
        if (path := drawn_path(self._network, link)) is not None:
            for point in beside(path):
                editor.append("VERTICES", [parallel, *_on_map(point, path)])

    def _size(self, diameter: float, roughness: float) -> tuple[bytes, bytes]:
        return numeral(diameter / self._network.units.diameter), numeral(
            roughness / self._network.roughness_unit
        )

    def _add_pipe(self, beside_link: int, words: list[bytes]) -> None:
        line = self._draft.links[beside_link].line
        self._editor.add_below(line, self._editor.row_like(line, words))
        if words[-1] != b"CV" and any(in_range(words[0], *ends) for ends in self._status_ranges):
            self._editor.append("STATUS", [words[0], words[-1]])

    def _add_joint(self, link: int, joint: bytes, along: float) -> None:
        """A reservoir's elevation is a water level, so beside one the joint takes the other end's."""
        pipe, nodes = self._draft.links[link], self._draft.nodes
        ends = [nodes[pipe.start], nodes[pipe.end]]
        grounded = [node for node in ends if node.kind != NodeKind.RESERVOIR] or ends
        elevation = grounded[0].elevation + along * (grounded[-1].elevation - grounded[0].elevation)
        row = [joint, numeral(round(elevation, 3)), b"0"]
        if line := next((line for line in self._last_junction_lines if line < pipe.line), None):
            self._editor.add_below(line, self._editor.row_like(line, row))
        else:  # EPANET must meet a node before the pipes that use it
            heading = max(s.heading for s in self._document.named("PIPES") if s.heading < pipe.line)
            self._editor.add_above(heading, b"[JUNCTIONS]", b"  ".join(row))
        self._editor.append("TAGS", [b"NODE", joint, JOINT_TAG.encode()])

    def _copy_rows(self, pipe: bytes, new: bytes, *sections: str) -> None:
        for section in sections:
            for row in self._rows_by_link.get((section, pipe), ()):
                words = list(row.words)
                words[0 if section == "LEAKAGE" else 1] = new
                quoted = [b'"%s"' % word if split(word) != [word] else word for word in words]
                if row.line not in self._draft.newer_lines or self._draft.needs_epanet23:
                    self._editor.add_below(row.line, self._editor.row_like(row.line, quoted))

    def _new_id(self, stem: bytes, suffix: str) -> bytes:
        return fresh_id(stem, suffix, self._taken, self._document.text.encoding)

    @cached_property
    def _taken(self) -> set[bytes]:
        return {name.upper() for name in (*self._draft.node_index, *self._draft.link_index)}

    @cached_property
    def _control_lines(self) -> set[int]:
        return {row.line for row in self._document.rows("CONTROLS")}

    @cached_property
    def _status_ranges(self) -> list[list[bytes]]:
        return [row.words[:2] for row in self._document.rows("STATUS") if len(row.words) > 2]

    @cached_property
    def _last_junction_lines(self) -> list[int]:
        """Of each [JUNCTIONS] section, from the bottom up."""
        sections = reversed(self._document.named("JUNCTIONS"))
        return [max((row.line for row in self._document.rows_in([s])), default=s.heading) for s in sections]

    @cached_property
    def _rows_by_link(self) -> dict[tuple[str, bytes], list[Row]]:
        found: dict[tuple[str, bytes], list[Row]] = {}
        for name, row in self._rows_about_links():
            found.setdefault((row.section, name), []).append(row)
        return found

    def _rows_about_links(self) -> Iterator[tuple[bytes, Row]]:
        for row in self._document.rows("VERTICES", "LEAKAGE"):
            yield row.words[0], row
        yield from ((row.words[0], row) for row in self._document.rows("STATUS") if len(row.words) == 2)
        for row in self._document.rows("TAGS"):
            if len(row.words) > 2 and keyword(row.words[0], "LINK"):
                yield row.words[1], row
        for row in self._document.rows("REACTIONS"):
            if len(row.words) == 3 and keyword(row.words[0], "BULK", "WALL"):
                yield row.words[1], row
            elif len(row.words) > 3 and keyword(row.words[0], "BULK", "WALL"):
                single = row._replace(words=[*row.words[:2], row.words[-1]])
                yield from (
                    (name, single) for name in self._draft.link_index if in_range(name, *row.words[1:3])
                )


def _on_map(point: Floats, path: Floats) -> list[bytes]:
    """Rounded to a ten-thousandth of the pipe's extent, be the map in metres or in degrees."""
    extent = float((path.max(axis=0) - path.min(axis=0)).max())
    decimals = max(4 - math.floor(math.log10(extent)), 2) if extent else 12
    return [numeral(round(float(value), decimals), 15) for value in point]
