"""Writes a design into the user's own bytes."""

from dataclasses import dataclass

import numpy as np

from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.file import InpFile, runnable
from epaopt.epanet.inp.writers import writer_of
from epaopt.epanet.inp.writers.pipes import PipeWriter
from epaopt.epanet.toolkit.locate import Version
from epaopt.problem.design import Design
from epaopt.problem.options import OMITTED_DIAMETER, Action, Options, chosen


@dataclass(frozen=True, eq=False, kw_only=True)
class Patched:
    data: bytes
    warnings: tuple[str, ...]
    pieces: dict[int, str]  # by link, the ID of its second piece
    joints: dict[int, str]  # by link, the ID of the junction between its pieces
    parallel_pipes: dict[int, str]  # by link, the ID of its parallel pipe
    runnable: bytes  # `data`, with any line that would trouble EPANET `version` made a comment
    version: Version
    node_ids: tuple[bytes, ...]  # the network's nodes, as EPANET knows them in these bytes
    link_ids: tuple[bytes, ...]
    new_ids: dict[str, bytes]

    def raw(self, name: str) -> bytes:
        """The ID of a piece, joint or parallel pipe, as EPANET knows it."""
        return self.new_ids[name]


def patch(file: InpFile, options: Options, design: Design) -> Patched:
    (document, draft), links = file.parsed, file.network.links
    editor = Editor(document)
    writer = PipeWriter(editor, draft, file.network)
    diameter, roughness = chosen(options.diameter, design.option), chosen(options.roughness, design.option)
    changed = links.is_pipe & ((diameter != links.diameter) | (roughness != links.roughness))
    for link in np.flatnonzero(changed & (diameter != OMITTED_DIAMETER)).tolist():
        writer.resize(link, diameter[link], roughness[link])
    omitted = chosen(options.action, design.option) == Action.OMIT
    for link in np.flatnonzero(
        (options.action == Action.OMIT).any(axis=1) & (omitted != links.closed)
    ).tolist():
        writer.set_status(link, b"Closed" if omitted[link] else b"Open")
    for link, split in sorted(design.splits.items()):
        writer.split(
            link, split.share, options.diameter[link, split.option], options.roughness[link, split.option]
        )
    parallel_diameter = chosen(options.parallel_diameter, design.option)
    for link in np.flatnonzero(parallel_diameter > 0).tolist():
        writer.double(link, parallel_diameter[link], options.parallel_roughness[link, design.option[link]])
    warnings = _conversion_warnings(file)
    for choice in design.choices:
        warnings += writer_of(choice).write(choice, editor, draft, file.network)
    pieces, joints, parallel_pipes = (
        {link: document.decode(name) for link, name in added.items()}
        for added in (writer.pieces, writer.joints, writer.parallel_pipes)
    )
    new_ids = (*writer.pieces.values(), *writer.joints.values(), *writer.parallel_pipes.values())
    data = editor.render()
    return Patched(
        data=data,
        warnings=tuple(warnings),
        pieces=pieces,
        joints=joints,
        parallel_pipes=parallel_pipes,
        runnable=runnable(editor, draft) if draft.unsafe_lines or draft.newer_lines else data,
        version="2.3" if draft.needs_epanet23 else "2.2",
        node_ids=tuple(node.id for node in draft.nodes),
        link_ids=tuple(link.id for link in draft.links),
        new_ids={document.decode(name): name for name in new_ids},
    )


def _conversion_warnings(file: InpFile) -> list[str]:
    if not file.text.conversions:
        return []
    changes = ", ".join(file.text.conversions)
    return [f"EPANET cannot open {file.name} as it is saved, so the output is converted: {changes}."]
