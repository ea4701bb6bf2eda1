"""How large a problem may be, and what keeps a large one within memory."""

import gc
from contextlib import suppress
from os import PathLike
from pathlib import Path

from epaopt.config.study import Study
from epaopt.epanet import inp
from epaopt.epanet.inp.checking import MAX_ELEMENTS
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.workers import dismiss_standby, usable_cores

MOST_LINKS = 200_000
MOST_VALUES = 100_000_000  # heads and flows of one run, which the search holds several times over
_LARGE = 20_000  # links
_LINKS_IN_ALL_WORKERS = 400_000  # each takes about 12 kB a link
_SHORTEST_ROW = 12  # bytes


def refuse_too_large_a_file(study: Study) -> None:
    """Before its rows are read, which would take long. Whatever else is wrong with it is told then."""
    if not isinstance(study.network, str | PathLike):
        return
    path, links = Path(study.network), 0
    with suppress(OSError, InputError):
        if path.stat().st_size > _SHORTEST_ROW * MOST_LINKS:
            links = inp.count_links(path)
    _refuse_links(path.name, links)


def refuse_too_large(network: Network) -> None:
    _refuse_links(network.name, len(network.links))
    width, step = len(network.nodes) + len(network.links), network.clock.hydraulic_step
    if (steps := network.duration // step) * width > MOST_VALUES:
        raise InputError(
            f"{network.name} runs for {steps:,} steps, and at its size epaopt optimises over "
            f"{MOST_VALUES // width:,} at most. Shorten DURATION in [TIMES] to "
            f"{MOST_VALUES // width * step // 3600:,} hours or less; `check` can then judge the design over "
            "any period."
        )


def usual_workers(network: Network) -> int:
    """One for each core, as far as memory allows."""
    return min(usable_cores(), _LINKS_IN_ALL_WORKERS // len(network.links))


def free_memory_of_search(network: Network) -> None:
    """Idle workers still hold the network, and validation needs as much room."""
    if len(network.links) >= _LARGE:
        dismiss_standby()
        gc.collect()


def _refuse_links(name: str, links: int) -> None:
    if links > MOST_LINKS:
        whole = "; `check` can then judge the whole" if links <= MAX_ELEMENTS else ""
        raise InputError(
            f"{name} has {links:,} links, and epaopt optimises {MOST_LINKS:,} at most. Size it one zone at a "
            f"time{whole}."
        )
