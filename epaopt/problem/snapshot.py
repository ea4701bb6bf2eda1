"""One steady operating case: a loading at one time, with tank levels and link settings frozen."""

from dataclasses import dataclass

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.limits import Limits


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """What methods design for. Its limits may be tighter than those of its loading."""

    loading: str
    time: int  # seconds
    demand: Floats  # per node, as required; without emitters and leaks; 0 at reservoirs and tanks
    head: Floats  # per node; read at reservoirs and tanks only
    closed: Bools  # per link: held shut, not merely by a check valve or a full tank
    setting: Floats  # per link: pump speed or valve setting in the file's units; NaN for none or held open
    limits: Limits
    has_choices: bool = False  # it was taken from a run of the design, so its heads and settings stand
    min_inflow: Floats | None = None  # per node, -inf for none: the least net inflow of tanks
