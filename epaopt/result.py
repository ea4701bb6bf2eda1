"""What `optimize` and `check` return."""

from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epaopt.config.outputs import refuse_project_file
from epaopt.epanet import gui, inp
from epaopt.pipeline.findings import Findings, Status
from epaopt.report import rows
from epaopt.report.answer import answer
from epaopt.report.binding import COLUMNS, PRICE_NOTE, binding_keys, binding_nodes
from epaopt.report.file_units import in_file_units
from epaopt.report.fire_flow import fire_flow_answer, fire_flow_summary
from epaopt.report.hydrants import HYDRANT_COLUMNS, hydrant_rows
from epaopt.report.operation import binding_lines
from epaopt.report.summary import headline, summary
from epaopt.support.errors import InputError, NoDesignError
from epaopt.support.files import check_writable, write_atomically
from epaopt.support.version import __version__
from epaopt.support.wording import listed

if TYPE_CHECKING:
    from pandas import DataFrame

_Path = str | PathLike[str]
_TABLES = ("pipes", "nodes", "hydrants", "projects", "binding")


class Result:
    """A design and the evidence for it, or the reasons why there is none. Values are in SI.

    `internal` has the data behind it, for epaopt's own use; its shape may change in any version.
    """

    def __init__(self, internal: Findings, output: str | None = None) -> None:
        self.internal = internal
        self.version = __version__
        self.output = output  # where `write_inp` last wrote
        self._case_files: list[dict[str, Any]] = []

    @property
    def status(self) -> Status:
        """`optimal` (proved, to 0.01%), `feasible`, `infeasible` (proved) or `not_found`."""
        return self.internal.status

    @property
    def holds(self) -> bool:
        """Whether there is a design that meets the limits, as validation found."""
        return self.internal.holds

    @property
    def cost(self) -> float | None:
        """The value of the study's criterion; None without a design, or for sizes that have no price."""
        return self.internal.cost

    @property
    def lower_bound(self) -> float | None:
        """No design that meets the limits costs less."""
        return self.internal.lower_bound

    @property
    def gap(self) -> float | None:
        """(cost - lower_bound) / cost."""
        return self.internal.gap

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the run short."""
        return self.internal.interrupted

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.internal.warnings

    @property
    def violations(self) -> list[dict[str, Any]]:
        """As in the JSON. Without a design, those of the one that came nearest."""
        return list(self.to_dict()["violations"])

    @property
    def history(self) -> tuple[tuple[float, float], ...]:
        """(seconds, cost) at each improvement."""
        return self.internal.history

    @property
    def pipes(self) -> "DataFrame":
        """One row for each pipe of the written file; empty without a design."""
        from pandas import DataFrame

        return DataFrame(rows.pipe_rows(self.internal), columns=list(rows.PIPE_COLUMNS))

    @property
    def nodes(self) -> "DataFrame":
        """One row for each node of the given network; empty without a design."""
        from pandas import DataFrame

        return DataFrame(rows.node_rows(self.internal), columns=list(rows.NODE_COLUMNS))

    @property
    def hydrants(self) -> "DataFrame":
        """One row for each hydrant and case, with its available flow; empty without a design or a fire."""
        from pandas import DataFrame

        return DataFrame(hydrant_rows(self.internal.fire_table), columns=list(HYDRANT_COLUMNS))

    @property
    def projects(self) -> "DataFrame":
        """The changed pipes in groups that touch, in the order that mends most for the money."""
        from pandas import DataFrame

        return DataFrame(self.to_dict().get("projects", []), columns=["pipes", "cost", "needed_for", "eases"])

    @property
    def unmet(self) -> list[str]:
        """The IDs of the nodes and hydrants that a budget leaves short, the worst first."""
        return list(self.internal.unmet)

    def table(self, name: str, units: str = "file") -> "DataFrame":
        """The table `pipes`, `nodes`, `hydrants`, `projects` or `binding`, in the file's units or in "SI".

        Each column's name ends in its unit, as `pressure_psi` or `diameter_in` does.
        """
        if name not in _TABLES or units not in ("file", "SI"):
            raise InputError(f"table takes {listed(_TABLES, 'or')}, and the units 'file' or 'SI'.")
        table: DataFrame = getattr(self, name)
        return table if units == "SI" else in_file_units(table, self.internal.problem.network)

    @property
    def binding(self) -> "DataFrame":
        """The nodes that govern the cost, with an estimate of the price of one more metre at each."""
        from pandas import DataFrame

        table = DataFrame(self._binding, columns=list(COLUMNS))
        table.attrs["note"] = PRICE_NOTE
        return table

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        files = {"case_files": self._case_files} if self._case_files else {}
        if self.internal.command == "fireflow":
            return fire_flow_answer(self.internal) | files
        told = answer(self.internal, self.output) | files
        return told | binding_keys(self._binding) if self.internal.study.binding else told

    def summary(self) -> str:
        """The text that the command line prints, in the units of the file."""
        files = [f"{row['file']} repeats case '{row['loading']}'." for row in self._case_files]
        if self.internal.command == "fireflow":
            return fire_flow_summary(self.internal, files)
        binding = (
            binding_lines(self.internal, self._binding, PRICE_NOTE) if self.internal.study.binding else []
        )
        return summary(self.internal, self.output, binding, files)

    def write_inp(self, path: _Path) -> None:
        """Writes the given file with the design in it. Raises NoDesignError unless it meets the limits.

        A name that ends in .scn gives a scenario file for the EPANET GUI, or InputError if the design holds
        more than that can.
        """
        data, built = self._written(), self.internal.built
        refuse_project_file(Path(path))
        if gui.is_scenario_file(path):
            data = gui.scenario_file(built.study.network, built.file.rewritten(data, built.file.name))
        check_writable(path, self.internal.study.input_paths)
        write_atomically(path, data)
        self.output = fspath(path)

    def write_report(self, path: _Path) -> None:
        """Writes one HTML file that works offline."""
        from epaopt.report.html import write_report

        check_writable(path, self.internal.study.input_paths)
        write_report(self.internal, path)

    def write_table(self, path: _Path, crs: str | int | None = None) -> None:
        """Writes the design as tables (.csv, .xlsx) or as GIS layers (.geojson, .gpkg, .shp).

        `crs`, such as "EPSG:27700", names the system of the file's coordinates. Default: the study's.
        """
        from epaopt.report.tables import write_table

        check_writable(path, self.internal.study.input_paths)
        write_table(self.internal, path, crs or self.internal.study.crs)

    def write_case_files(self, folder: _Path) -> None:
        """Writes an .inp of each named case and of the worst fires and outages, for plain EPANET."""
        from epaopt.report.case_folder import write_case_files

        if self.internal.as_written is None:
            raise NoDesignError(f"{headline(self.internal)} So there are no case files.")
        self._case_files = write_case_files(self.internal, Path(folder))

    def plot(self) -> Any:
        """A map of the design, as a plotly figure."""
        from epaopt.report.figures import plot

        return plot(self.internal)

    def to_wntr(self) -> Any:
        """The design as a new WaterNetworkModel."""
        return inp.to_wntr(self._written())

    def to_epyt(self) -> Any:
        """The design as a new EPyT `epanet` object."""
        return inp.to_epyt(self._written())

    def __repr__(self) -> str:
        return f"<Result {self.internal.problem.network.name}: {self.status}, cost {self.cost}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from epaopt.report.html import notebook_html

        return notebook_html(self.internal)

    @cached_property
    def _binding(self) -> list[dict[str, Any]]:
        """Worked out when it is asked for, since it takes an LP."""
        return binding_nodes(self.internal)

    def _written(self) -> bytes:
        if not self.holds or self.internal.patched is None:
            raise NoDesignError(f"{headline(self.internal)} See summary() for what falls short.")
        return self.internal.patched.data
