"""One run of one contender, in a process of its own so that its memory can be measured."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CONTENDERS = {"epaopt": "epaopt", "ga": "pymoo GA", "de": "pymoo DE"}


@dataclass(frozen=True)
class Trial:
    history: list[tuple[float, float]]  # (seconds after loading, cost) at each improvement
    memory: float  # the peak over all its processes together, in MiB

    @property
    def cost(self) -> float:
        return self.history[-1][1] if self.history else float("inf")

    def time_to(self, cost: float) -> float:
        return next((seconds for seconds, found in self.history if found <= cost), float("inf"))


def run_trial(contender: str, folder: Path, seconds: float, seed: int, workers: int) -> Trial:
    arguments = map(str, (contender, folder, seconds, seed, workers))
    status, output, memory = run_watched([sys.executable, "-m", __name__, *arguments])
    if status:
        raise SystemExit(f"{contender} failed on {folder.name}.")
    return Trial([tuple(step) for step in json.loads(output.splitlines()[-1])], memory)


def run_watched(command: list[str], quiet: bool = False) -> tuple[int, bytes, float]:
    """Its exit status, its standard output, and the peak memory of all its processes in MiB."""
    with tempfile.TemporaryFile() as output:
        child, peak = (
            subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL if quiet else None),
            0,
        )
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with suppress(psutil.Error):  # a process may end while it is being read
                peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(True))))
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.2)
        output.seek(0)
        return child.returncode, output.read(), peak / 2**20


def _history(
    contender: str, folder: Path, seconds: float, seed: int, workers: int
) -> list[tuple[float, float]]:
    import epaopt
    from benchmarking.peers import run_peer
    from benchmarking.problems import settings_of

    if contender != "epaopt":
        return run_peer(contender, folder, seconds, seed, workers)
    run = {"time_limit": seconds, "seed": seed, "workers": workers, "bound": 0}
    return list(epaopt.optimize(folder / "network.inp", **settings_of(folder), **run).history)


if __name__ == "__main__":
    name, path, limit, number, cores = sys.argv[1:]
    print(json.dumps(_history(name, Path(path), float(limit), int(number), int(cores))))
