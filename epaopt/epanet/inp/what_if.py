"""What-if changes to the network itself. They go into the bytes, so that the output shows them."""

import math
from collections.abc import Iterable, Mapping

from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.file import InpFile
from epaopt.epanet.inp.writers.demands import DemandWriter
from epaopt.epanet.inp.writers.head import write_source_head
from epaopt.epanet.inp.writers.pipes import PipeWriter
from epaopt.epanet.inp.writers.valve import write_setting
from epaopt.support.errors import InputError

GROWN = b";epaopt has applied demand_factors to these demands"


def with_pipes_opened(file: InpFile, links: Iterable[int], diameter: float) -> InpFile:
    (document, draft), network = file.parsed, file.network
    editor = Editor(document)
    writer = PipeWriter(editor, draft, network)
    for link in links:
        writer.resize(link, diameter, network.links.roughness[link])
        writer.set_status(link, b"Open")
    return file.rewritten(editor.render(), file.name)


def with_valve_settings(file: InpFile, settings: Mapping[int, float]) -> InpFile:
    """By link, in SI. Controls and rules may still change them during the run."""
    document, draft = file.parsed
    editor = Editor(document)
    for link, setting in settings.items():
        write_setting(editor, draft, link, setting / file.network.setting_unit(link))
    return file.rewritten(editor.render(), file.name)


def edited(
    file: InpFile,
    demand_factor: float = 1.0,
    source_heads: Mapping[int, float] | None = None,
    roughness: Mapping[int, float] | None = None,
    demand_factors: Mapping[int, float] | None = None,
) -> InpFile:
    """Heads and `demand_factors` are by node and roughness by link, in SI."""
    (document, draft), network = file.parsed, file.network
    editor = Editor(document)
    if not 0 < demand_factor < math.inf:
        raise InputError(f"The demand factor is {demand_factor:g}. Give a value above 0.")
    demands = DemandWriter(editor, draft)
    demands.scale_all(demand_factor)
    for node, factor in (demand_factors or {}).items():
        demands.write(node, [factor * demand for demand in demands.in_file(node)])
    if demand_factors and GROWN not in file.text.body:
        editor.add_below(document.named("JUNCTIONS")[0].heading, GROWN)
    for node, head in (source_heads or {}).items():
        write_source_head(editor, draft, network, node, head)
    writer = PipeWriter(editor, draft, network)
    for link, value in (roughness or {}).items():
        if not network.links.is_pipe[link]:
            raise InputError(f"{file.name}: {network.links.ids[link]} is not a pipe, so it has no roughness.")
        writer.resize(link, network.links.diameter[link], value)
    data = editor.render()
    return file if data == file.text.body else file.rewritten(data, file.name)
