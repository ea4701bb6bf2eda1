"""Internal. From a built study to findings: automatic limits, method, patch, verdict and bound."""

from epaopt.pipeline.checking import check
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.fire_flow import fire_flow
from epaopt.pipeline.optimizing import optimize, workers_starting
from epaopt.pipeline.validating import Judged, judged, prepared

__all__ = ["Findings", "Judged", "check", "fire_flow", "judged", "optimize", "prepared", "workers_starting"]
