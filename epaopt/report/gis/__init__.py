"""`--table` as GIS layers. Coordinates are the file's own, and are never transformed."""

from pathlib import Path

import numpy as np

from epaopt.config.gis import GEOJSON, GEOPACKAGE, check_gis, crs_code
from epaopt.pipeline.findings import Findings
from epaopt.report.gis.features import layers_of
from epaopt.report.gis.geojson import write_geojson
from epaopt.report.layout import on_the_map
from epaopt.support.wording import named


def write_layers(findings: Findings, path: Path, crs: str | int | None) -> None:
    code, suffix = crs_code(crs), path.suffix.lower()
    check_gis(path, code, findings.study.input_paths)
    layers = [layer for layer in layers_of(findings) if layer.shapes]
    if suffix == GEOJSON:
        write_geojson(layers, path, code)
    else:
        from epaopt.report.gis.gdal import write_geopackage, write_shapefiles

        (write_geopackage if suffix == GEOPACKAGE else write_shapefiles)(layers, path, code)


def placing_warnings(findings: Findings, path: Path, crs: str | int | None) -> list[str]:
    """Why a GIS may not show the layers where they belong."""
    network, said, code = findings.problem.network, [], crs_code(crs)
    known = on_the_map(network)
    if not known.any():
        return [f"{network.name} has no coordinates, so {path} has no shapes. Join it to your layers by ID."]
    if not known.all():
        missing = named("node", [network.nodes.ids[node] for node in np.flatnonzero(~known)])
        said.append(f"There are no coordinates for {missing}. In {path}, all that ends there has no shape.")
    could_be_degrees = (np.abs(network.nodes.coordinates[known]) <= (180, 90)).all()
    if code is None:
        taken = (
            "take its coordinates for degrees" if path.suffix.lower() == GEOJSON else "not know where it lies"
        )
        said.append(f"{path} names no coordinate system, so a GIS will {taken}. Give --crs EPSG:CODE.")
    elif code == "EPSG:4326" and not could_be_degrees:
        said.append(
            f"The coordinates of {network.name} are not the degrees of {code}. "
            "--crs names the system that they are in, and transforms nothing."
        )
    return said
