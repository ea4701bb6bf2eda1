"""Internal. EPANET input files, bytes in and bytes out: decode, check, load, patch."""

from epaopt.epanet.inp.file import InpFile, count_links, parse, read
from epaopt.epanet.inp.objects import from_object, to_epyt, to_wntr
from epaopt.epanet.inp.patching import Patched, patch
from epaopt.epanet.inp.what_if import edited
from epaopt.epanet.inp.wntr_model import load_model, quiet

__all__ = [
    "InpFile",
    "Patched",
    "count_links",
    "edited",
    "from_object",
    "load_model",
    "parse",
    "patch",
    "quiet",
    "read",
    "to_epyt",
    "to_wntr",
]
