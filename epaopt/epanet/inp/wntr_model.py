"""Loads normalised text into WNTR."""

import logging
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epaopt.epanet.inp.checking import examine
from epaopt.epanet.inp.document import Document
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.encoding import Text
from epaopt.epanet.inp.rendering import SYSTEM_DEMAND, Renderer
from epaopt.problem.network import Network
from epaopt.support.errors import SimulationError

_SILENCE_LOCK = threading.RLock()  # warning filters and log levels belong to the whole process


@contextmanager
def quiet() -> Iterator[None]:
    """Keep WNTR's warnings and log lines from the user."""
    logger = logging.getLogger("wntr")
    with _SILENCE_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.CRITICAL + 1)
        try:
            yield
        finally:
            logger.setLevel(level)


def load_text(text: str) -> Any:
    with quiet(), tempfile.TemporaryDirectory(prefix="epaopt-") as folder:
        import wntr

        path = Path(folder, "model.inp")
        path.write_text(text, encoding="utf-8")
        try:
            model = wntr.network.read_inpfile(str(path))
        except Exception as error:  # its reader raises anything
            raise SimulationError(f"WNTR cannot load the network: {error.__cause__ or error}") from error
    if SYSTEM_DEMAND in text:
        for _, control in model.controls():
            _restore_system_demand(model, control.condition)
    return model


def load_model(network: Network) -> Any:
    """A WaterNetworkModel of `network.model`, with the same IDs."""
    draft = _draft_of(network)
    if draft.beyond_wntr:
        raise SimulationError(f"WNTR cannot model {' or '.join(sorted(draft.beyond_wntr))}.")
    model = load_text(Renderer(draft, for_wntr=True).whole())
    model.name = network.name
    return model


def _draft_of(network: Network) -> Draft:
    return examine(Document(Text(network.model)), network.name, network.needs_epanet23).draft


class System:
    """The subject of a SYSTEM DEMAND condition. WNTR writes a subject as its class and its name."""

    name = ""

    def __init__(self, model: Any) -> None:
        self._model = model

    @property
    def demand(self) -> float:
        return sum(max(junction.demand or 0.0, 0.0) for _, junction in self._model.junctions())


def _restore_system_demand(model: Any, condition: Any) -> None:
    if hasattr(condition, "_condition_1"):
        _restore_system_demand(model, condition._condition_1)
        _restore_system_demand(model, condition._condition_2)
    elif getattr(condition, "_source_attr", None) == SYSTEM_DEMAND:
        condition._source_obj, condition._source_attr = System(model), "demand"
        condition._threshold *= wntr_flow_unit(model)


def wntr_flow_unit(model: Any) -> float:
    """The m3/s that WNTR takes one unit of the model's file for."""
    from wntr.epanet.util import FlowUnits

    return float(FlowUnits[model.options.hydraulic.inpfile_units].factor)
