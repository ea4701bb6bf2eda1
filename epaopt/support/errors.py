"""The errors that epaopt raises on purpose."""


class EpaoptError(Exception):
    """The base of every error that epaopt raises on purpose. `errors` has one message per fault."""

    def __init__(self, *errors: str) -> None:
        super().__init__(*errors)
        self.errors = errors

    def __str__(self) -> str:
        return "\n".join(self.errors)


class InputError(EpaoptError):
    """A file, table or setting cannot be used. Each message names the place and a remedy."""


class NoDesignError(EpaoptError):
    """A design was asked of a result that has none."""


class SimulationError(EpaoptError):
    """EPANET could not open or solve a network."""


class SolverError(EpaoptError):
    """An LP or ILP solver is missing or failed."""
