"""What Windows needs in place of POSIX sessions. Elsewhere these do nothing."""

import ctypes
import subprocess
import sys

if sys.platform == "win32":
    OWN_GROUP = subprocess.CREATE_NEW_PROCESS_GROUP  # it gets no Ctrl-C
else:
    OWN_GROUP = 0

_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000
_LIMIT_WORDS, _FLAGS_WORD = 36, 4  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, in words of 32 bits


def end_children_with_this_process() -> None:
    """However this process ends, that closes its job, and Windows ends all that were started in it."""
    if sys.platform == "win32":
        kernel = ctypes.WinDLL("kernel32")
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
        job, limits = ctypes.c_void_p(kernel.CreateJobObjectW(None, None)), (ctypes.c_uint32 * _LIMIT_WORDS)()
        limits[_FLAGS_WORD] = _KILL_ON_JOB_CLOSE
        kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
        kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))
