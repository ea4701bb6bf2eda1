"""`--table` as GIS layers: the formats, their files, and what can be checked before the search."""

import re
from collections.abc import Iterable
from contextlib import closing
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import numpy as np

from epaopt.support.errors import InputError
from epaopt.support.files import PathLike, check_writable
from epaopt.support.wording import named, quoted

GEOJSON, GEOPACKAGE, SHAPEFILE = SUFFIXES = (".geojson", ".gpkg", ".shp")
LAYERS = ("pipes", "nodes", "hydrants", "devices")
DESCRIPTION = "Written by epaopt"  # in the metadata of each layer
METADATA = ".shp.xml"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".cpg", ".prj", METADATA)


def is_gis(path: PathLike) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def crs_code(given: str | int | None) -> str | None:
    """Such as EPSG:27700. A bare number is EPSG's."""
    if given is None:
        return None
    if not (found := re.fullmatch(r"(?:([A-Za-z]+) *:+ *)?([0-9]{1,9})", str(given).strip())):
        raise InputError(
            f"crs: {quoted(given)} is not the code of a coordinate system. Write it like EPSG:27700."
        )
    return f"{(found[1] or 'EPSG').upper()}:{int(found[2])}"


def shapefile_of(path: Path, layer: str) -> Path:
    """A shapefile holds one layer."""
    return path if layer == LAYERS[0] else path.with_stem(f"{path.stem}_{layer}")


def check_gis(path: Path, crs: str | None, inputs: Iterable[PathLike] = ()) -> None:
    suffix, has_gdal = path.suffix.lower(), find_spec("pyogrio") is not None
    if suffix != GEOJSON and not has_gdal:
        raise InputError(
            f"table: {path} needs pyogrio. Install it with: pip install 'epaopt[gis]'. "
            "Or end the name in .geojson, which needs nothing."
        )
    if crs and has_gdal:
        _check_known(crs)
    if suffix == SHAPEFILE:
        for layer in LAYERS:
            target = shapefile_of(path, layer)
            for part in SHAPEFILE_PARTS:
                check_writable(target.with_suffix(part), inputs)
            if target != path and target.exists() and not _is_ours(target):
                raise InputError(
                    f"table: {path} comes with {target.name}, which would replace a layer that epaopt did "
                    "not write. Choose another name."
                )
    if suffix == GEOPACKAGE and (others := _layers_of_others(path)):
        raise InputError(
            f"table: {path} holds {named('layer', others)}, which epaopt did not write and which would "
            "be lost. Choose another name."
        )


def _is_ours(shapefile: Path) -> bool:
    metadata = shapefile.with_suffix(METADATA)
    return metadata.is_file() and DESCRIPTION.encode() in metadata.read_bytes()


def _check_known(crs: str) -> None:
    from pyogrio.errors import CRSError
    from pyogrio.raw import write

    try:
        write(BytesIO(), np.empty(0, object), [], [], driver="GeoJSON", geometry_type="Point", crs=crs)
    except CRSError:
        raise InputError(
            f"crs: there is no coordinate system {crs}. Take the code from the properties of a layer in "
            "your GIS."
        ) from None


def _layers_of_others(path: Path) -> list[str]:
    import sqlite3

    if not path.is_file():
        return []
    query = "SELECT table_name FROM gpkg_contents WHERE description IS NOT ?"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            return [name for (name,) in database.execute(query, [DESCRIPTION])]
    except sqlite3.OperationalError as error:
        if "no such table" in str(error):
            return []
        raise InputError(f"table: {path} cannot be read ({error}). Choose another name.") from None
    except sqlite3.DatabaseError:
        return []  # it is no GeoPackage, so it is replaced like any other output
