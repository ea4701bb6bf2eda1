"""The epaopt command, which also writes to a file how long its search took: command.py FILE ARGUMENTS..."""

import sys
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import epaopt.cli
from epaopt import optimization

_method_named = optimization.method_named


def _timed_method(name: str) -> Any:
    """Only the first call counts: a retry after validation, or a search for advice, is not the search."""
    method = _method_named(name)

    def solve(problem: Any, run: Any) -> Any:
        began, outcome = time.monotonic(), method.solve(problem, run)
        if not record.exists():
            record.write_text(str(time.monotonic() - began))
        return outcome

    return SimpleNamespace(unfit=method.unfit, solve=solve)


record = Path(sys.argv.pop(1))
record.unlink(missing_ok=True)
optimization.method_named = _timed_method
epaopt.cli.main()
