"""EPANET's two runs of a file's period, as the file is given.

The automatic limits, the state before a design and the verdict of `check` all need them, so they are made
once, side by side, and from the file's own bytes.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from epaopt.epanet import inp
from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.file import runnable
from epaopt.problem.problem import Problem
from epaopt.simulation.layout import Layout
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.simulator import ACCURACY, Simulator, verdict_version
from epaopt.support.background import in_background
from epaopt.validation.written import options_as_laid


class BaseRuns(NamedTuple):
    accurate: SimulationResults
    at_file_accuracy: SimulationResults


_LAST: WeakKeyDictionary[inp.InpFile, tuple[Hashable, BaseRuns]] = WeakKeyDictionary()


def base_runs(file: inp.InpFile, problem: Problem) -> BaseRuns | None:
    """Under the demands of the problem's first loading. None for a single step, which takes no time."""
    base, network = problem.loadings[0], file.network
    if not network.duration or base.is_emergency or base.is_static:
        return None
    omitted = np.flatnonzero(Layout(problem).optional & network.links.closed)
    key = base.demands, omitted.tobytes()
    if (last := _LAST.get(file)) and last[0] == key:
        return last[1]
    document, draft = file.parsed
    as_given = Problem(
        network=replace(network, model=runnable(Editor(document), draft)),
        catalog=problem.catalog,
        options=options_as_laid(network, np.full(len(network.links), np.inf), omitted),
        loadings=(base,),
    )

    def run(accuracy: float | None) -> SimulationResults:
        return Simulator(as_given, verdict_version(network), accuracy, condenses=True).run(base)

    with in_background(lambda: run(None)) as at_file_accuracy:
        runs = BaseRuns(run(ACCURACY), at_file_accuracy())
    _LAST[file] = key, runs
    return runs
