"""What a user would run without epaopt: yardsticks.py wntr|epanet NET.inp [LIBRARY]"""

import ctypes
import sys


def with_wntr(path: str) -> None:
    import wntr

    wntr.sim.EpanetSimulator(wntr.network.WaterNetworkModel(path)).run_sim()


def with_epanet(path: str, library: str) -> None:
    """Steps through the period, and reads no result."""
    epanet, now, step = ctypes.CDLL(library), ctypes.c_long(), ctypes.c_long(1)
    if epanet.ENopen(path.encode(), b"report.txt", b"") or epanet.ENopenH() or epanet.ENinitH(0):
        sys.exit(f"EPANET cannot run {path}.")
    while step.value > 0:
        epanet.ENrunH(ctypes.byref(now))
        epanet.ENnextH(ctypes.byref(step))


{"wntr": with_wntr, "epanet": with_epanet}[sys.argv[1]](*sys.argv[2:])
