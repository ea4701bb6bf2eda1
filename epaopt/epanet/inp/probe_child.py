"""Run as a script: opens network.inp of the working folder in the EPANET library named by its argument."""

import ctypes
import sys

REFUSED = 3

if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    library, project = ctypes.CDLL(sys.argv[1]), ctypes.c_void_p()
    library.EN_createproject(ctypes.byref(project))
    code = library.EN_open(project, b"network.inp", b"report.txt", b"")
    library.EN_close(project)
    sys.exit(REFUSED if code > 100 else 0)
