"""Internal. The EPANET 2.2 GUI, which reads files with an importer of its own."""

from epaopt.epanet.gui.differences import differences
from epaopt.epanet.gui.scenario_file import TooMuchError, check_fits, is_scenario_file, scenario_file

__all__ = ["TooMuchError", "check_fits", "differences", "is_scenario_file", "scenario_file"]
