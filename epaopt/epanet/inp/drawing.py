"""The map and the tags. No head depends on them, so a bad row costs only a warning."""

from dataclasses import dataclass

import numpy as np

from epaopt.epanet.inp.document import keyword
from epaopt.epanet.inp.reader import Reader, to_number
from epaopt.problem.arrays import Floats

JOINT_TAG = "epaopt_joint"
PARALLEL_TAG = "epaopt_parallel"
TIE_IN_TAG = "epaopt_tie_in"


@dataclass(frozen=True, eq=False)
class Drawing:
    title: str
    coordinates: Floats
    vertices: dict[int, Floats]
    node_tags: tuple[str, ...]
    link_tags: tuple[str, ...]


def read_drawing(reader: Reader) -> Drawing:
    document, draft = reader.document, reader.draft
    coordinates = np.full((len(draft.nodes), 2), np.nan)
    for node, points in _points(reader, "COORDINATES", draft.node_index).items():
        coordinates[node] = points[-1]
    vertices = {
        link: np.array(points) for link, points in _points(reader, "VERTICES", draft.link_index).items()
    }
    title = next((document.decode(document.lines[row.line]).strip() for row in document.rows("TITLE")), "")
    node_tags = _tags(reader, "NODE", draft.node_index, len(draft.nodes))
    return Drawing(
        title, coordinates, vertices, node_tags, _tags(reader, "LINK", draft.link_index, len(draft.links))
    )


def _points(reader: Reader, section: str, index: dict[bytes, int]) -> dict[int, list[tuple[float, float]]]:
    points: dict[int, list[tuple[float, float]]] = {}
    for row in reader.document.rows(section):
        x, y = map(to_number, (*row.words, b"", b"")[1:3])
        if row.words[0] in index and x is not None and y is not None:
            points.setdefault(index[row.words[0]], []).append((x, y))
        else:
            reader.draft.newer_lines.add(row.line)
            reader.warn(
                row.line,
                f"[{section}]: the row of {reader.show(row.words[0])} has an unknown ID or a bad number. "
                "Such rows are left off the map, and EPANET 2.2 may refuse them: correct or delete them.",
                f"bad {section}",
            )
    return points


def _tags(reader: Reader, kind: str, index: dict[bytes, int], count: int) -> tuple[str, ...]:
    tags = [""] * count
    for _, _, words in reader.document.rows("TAGS"):
        if len(words) > 2 and keyword(words[0], kind) and words[1] in index:
            tags[index[words[1]]] = reader.document.decode(words[2])
    return tuple(tags)
