"""Opens EPyT on private copies of a file and of the library, so that no other object is disturbed."""

import shutil
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from epaopt.epanet.toolkit.locate import library_path, load
from epaopt.support.scratch import scratch

_LOCK = threading.Lock()


def open_in_epyt(model: bytes, name: str) -> Any:
    """The copies go when the object and its `api` have gone, or when Python ends."""
    load("2.3")  # says why, if it cannot be loaded
    api, front = import_module("epyt.src.epanetapi"), import_module("epyt.epanet")
    with ExitStack() as cleanup:
        # EPyT passes paths as UTF-8, which Windows would read as its code page.
        folder = cleanup.enter_context(scratch(in_ascii=True))
        (folder / name).write_bytes(model)
        library = shutil.copy(library_path("2.3"), str(folder))
        cleanup.callback(_unload, library)
        epanet, epanetapi = _private_classes()
        # EPyT's `customlib` argument leaves the library unloaded, so its default path is borrowed instead.
        with _LOCK, _borrowed(api, "_DEFAULT_LIB_PATH", library), _borrowed(front, "epanetapi", epanetapi):
            project = epanet(str(folder / name), display_msg=False)
        weakref.finalize(project.api, cleanup.pop_all().close)
    return project


def _unload(path: str) -> None:
    """Windows deletes neither a library that is loaded nor the files that it holds open."""
    if (library := import_module("epyt.src.epanetapi")._LIB_CACHE.pop(path, None)) is None:
        return
    ffi = import_module("epyt.src.epanet_cffi_compat").ffi
    if library.ENgetcount(0, ffi.new("int *")) == 0:  # a network is still open
        library.ENclose()
    ffi.dlclose(library._lib)


@contextmanager
def _borrowed(module: Any, name: str, value: object) -> Iterator[None]:
    own = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, own)


@cache
def _private_classes() -> tuple[Any, Any]:
    from epyt import epanet
    from epyt.src.epanetapi import epanetapi

    class PrivateEpanet(epanet):
        def unload(self) -> None:
            """EPyT's own also deletes files in the working folder."""
            self.api.ENclose()

    class PrivateApi(epanetapi):
        """Unlike its base, it can be weakly referenced."""

    return PrivateEpanet, PrivateApi
