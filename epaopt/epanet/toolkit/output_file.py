"""Reads the nodes' results from EPANET's binary output, a block at a time. Values are in the file's units."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.support.errors import SimulationError

_MAGIC = 516114521
_HEADER_WORDS, _EPILOGUE_BYTES = 15, 28
_IDS_AT, _ID_BYTES = 884, 32
_PER_NODE, _PER_LINK = 4, 8  # values at each time; a node's begin with demand and head
_BLOCK_BYTES = 1 << 22


class OutputFile:
    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        with self._path.open("rb") as file:
            header = np.fromfile(file, np.int32, _HEADER_WORDS).tolist()
            if len(header) < _HEADER_WORDS or header[0] != _MAGIC:
                raise SimulationError("EPANET wrote no results. Free some room in the temporary folder.")
            nodes, links, (start, step, duration) = header[2], header[4], header[12:]
            file.seek(_IDS_AT)
            ids = file.read(nodes * _ID_BYTES)
            end = file.seek(-_EPILOGUE_BYTES, os.SEEK_END)
            *_, periods, _, magic = np.fromfile(file, np.int32).tolist()
        self.times = np.arange(start, duration + 1, step)
        if magic != _MAGIC or periods < len(self.times):
            raise SimulationError("the simulation did not converge to the end of its period.")
        self.node_ids = [ids[at : at + _ID_BYTES].partition(b"\0")[0] for at in range(0, len(ids), _ID_BYTES)]
        self._width = _PER_NODE * nodes + _PER_LINK * links
        self._first = end - 4 * self._width * periods

    def blocks(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Times, and tables of (times, nodes) of the demands and the heads, in single precision."""
        nodes, rows = len(self.node_ids), max(_BLOCK_BYTES // (4 * self._width), 1)
        with self._path.open("rb") as file:
            file.seek(self._first)
            for first in range(0, len(self.times), rows):
                times = self.times[first : first + rows]
                table = np.fromfile(file, np.float32, len(times) * self._width).reshape(len(times), -1)
                yield times, table[:, :nodes], table[:, nodes : 2 * nodes]
