"""The files that a run is asked to write, checked before the search."""

from itertools import combinations
from os.path import normcase, realpath
from pathlib import Path

from epaopt.config.build import Built
from epaopt.config.gis import check_gis, crs_code, is_gis
from epaopt.config.study import OUTPUT_KEYS, Study
from epaopt.epanet import gui
from epaopt.support.errors import InputError
from epaopt.support.files import check_writable
from epaopt.support.wording import Faults

CASE_TABLE = "cases.csv"  # among the case files
TABLE_FORMATS = "End its name in .csv, .xlsx, .geojson, .gpkg or .shp."
_TABLE_SUFFIXES = (".csv", ".xlsx")
_REPORT_SUFFIXES = (".html", ".htm", "")


def check_outputs(study: Study) -> None:
    paths = {key: path for key in OUTPUT_KEYS if (path := getattr(study, key)) is not None}
    with Faults() as faults:
        for key, path in paths.items():
            if key == "case_files" and path.is_file():
                faults.add(f"case_files: {path} is a file. Name a folder.")
            with faults.caught():
                check_writable(
                    path / CASE_TABLE if key == "case_files" and path.is_dir() else path, study.input_paths
                )
        for one, other in combinations(paths, 2):
            if normcase(realpath(paths[one])) == normcase(realpath(paths[other])):
                faults.add(f"{one} and {other} are both {paths[one]}. Give each a name of its own.")
        if study.output is not None:
            with faults.caught():
                refuse_project_file(study.output)
        with faults.caught():
            _check_table(study)
        if study.report is not None and study.report.suffix.lower() not in _REPORT_SUFFIXES:
            faults.add(f"report: {study.report} would be an HTML file. End its name in .html.")


def refuse_project_file(path: Path) -> None:
    if path.suffix.lower() == ".net":
        raise InputError(
            f"output: {path} would be an EPANET project, which epaopt cannot write. End its name "
            "in .inp, or in .scn for a scenario file to import into the project."
        )


def _check_table(study: Study) -> None:
    table, crs = study.table, crs_code(study.crs)
    if table is not None and is_gis(table):
        if table.parent.is_dir():  # or that has been said
            check_gis(table, crs, study.input_paths)
    elif table is not None and table.suffix.lower() not in _TABLE_SUFFIXES:
        raise InputError(f"table: {table} is neither .csv nor .xlsx, nor GIS layers. {TABLE_FORMATS}")


def check_what_if(built: Built) -> None:
    """What the study itself changes in the network must fit into a scenario file too."""
    if built.study.output is not None and gui.is_scenario_file(built.study.output):
        gui.check_fits(built.study.network, built.file)


def with_default_output(study: Study) -> Study:
    if study.output is not None or not isinstance(study.network, str | Path):
        return study
    network = Path(study.network)
    if not network.exists() or network.is_dir():
        return study  # reading it will say what is wrong
    return study.with_values({"output": network.with_name(f"{network.stem}.optimized.inp")})
