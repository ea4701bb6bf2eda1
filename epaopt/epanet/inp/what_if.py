"""What-if changes to the network itself. They go into the bytes, so that the output shows them."""

import math
from collections.abc import Mapping

from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.file import InpFile
from epaopt.epanet.inp.writers.head import write_source_head
from epaopt.epanet.inp.writers.pipes import PipeWriter
from epaopt.support.errors import InputError


def edited(
    file: InpFile,
    demand_factor: float = 1.0,
    source_heads: Mapping[int, float] | None = None,
    roughness: Mapping[int, float] | None = None,
) -> InpFile:
    """Heads are by node and roughness by link, in SI."""
    (document, draft), network = file.parsed, file.network
    editor = Editor(document)
    if not 0 < demand_factor < math.inf:
        raise InputError(f"The demand factor is {demand_factor:g}. Give a value above 0.")
    if demand_factor != 1:
        multiplier = numeral(draft.settings.numbers.get("DEMAND MULTIPLIER", 1.0) * demand_factor)
        if place := draft.settings.multiplier_field:
            editor.change(place[0], {place[1]: multiplier})
        else:
            editor.append("OPTIONS", [b"Demand Multiplier", multiplier])
    for node, head in (source_heads or {}).items():
        write_source_head(editor, draft, network, node, head)
    writer = PipeWriter(editor, draft, network)
    for link, value in (roughness or {}).items():
        if not network.links.is_pipe[link]:
            raise InputError(f"{file.name}: {network.links.ids[link]} is not a pipe, so it has no roughness.")
        writer.resize(link, network.links.diameter[link], value)
    data = editor.render()
    return file if data == file.text.body else file.rewritten(data, file.name)
