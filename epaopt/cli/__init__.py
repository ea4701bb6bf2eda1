"""Internal. The command line. Nothing heavy is imported until a command runs."""

import gc
import sys
from collections.abc import Sequence

from epaopt.cli.interrupts import INTERRUPTED, handle_interrupts, ignore_interrupts, interrupt_held

_WHAT_IS_KEPT = {
    "optimize": " The best design so far, if any, is validated and written first; Ctrl-C again gives it up.",
    "sweep": " The finished scenarios are written first.",
}


def main() -> None:
    try:
        handle_interrupts("Stopping." + _WHAT_IS_KEPT.get("".join(sys.argv[1:2]), ""))
        status = run(sys.argv[1:])
        ignore_interrupts()  # all that is left is to end the children and remove their files
    except KeyboardInterrupt:
        ignore_interrupts()
        from epaopt.cli.output import tell_interrupted

        tell_interrupted("--json" in sys.argv)
        status = INTERRUPTED
    gc.freeze()  # or Python would spend a tenth of a second on what it is about to drop
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Runs one command, and returns its exit status."""
    with interrupt_held():
        from epaopt.cli.app import run_command

    return run_command(arguments)
