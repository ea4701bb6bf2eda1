"""GeoPackages and shapefiles, by GDAL through pyogrio. They are made in a scratch folder, and then moved."""

import struct
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyogrio.raw import write

from epaopt.config.gis import DESCRIPTION, LAYERS, METADATA, SHAPEFILE_PARTS, shapefile_of
from epaopt.problem.arrays import Floats
from epaopt.report.gis.features import WHOLE_NUMBERS, Layer
from epaopt.report.sheet import Column
from epaopt.support.files import InUseError, write_atomically
from epaopt.support.scratch import scratch

_SHORT_TITLES = {  # with its unit, a shapefile's field has a name of ten letters at most
    "Original pipe": "original",
    "Previous size": "prev",
    "Class name": "class_name",
    "Inner diameter": "inner",
    "Previous roughness": "prev_rough",
    "Previous velocity": "v0",
    "Top velocity": "v",
    "Previous head loss": "hl0",
    "Top head loss": "hl",
    "Elevation": "elev",
    "Previous pressure": "p0",
    "Pressure": "p",
    "Minimum": "min",
    "Previous margin": "marg0",
    "Margin": "marg",
    "Lowest pressure": "low",
    "Highest pressure": "high",
    "Needed": "need",
    "Residual": "resid",
    "Available": "avail",
    "Before": "prev",
}
_SPATIAL_INDEXES = (".qix", ".sbn", ".sbx")  # a GIS adds them; of other shapes, they would hide features
_METADATA = f"<metadata><dataIdInfo><idAbs>{DESCRIPTION}</idAbs></dataIdInfo></metadata>\n"


def write_geopackage(layers: list[Layer], path: Path, crs: str | None) -> None:
    if path.with_name(f"{path.name}-wal").exists():  # SQLite would apply that log to the new file
        raise InUseError(f"The output {path} is open in another program. Close it, or choose another name.")
    with scratch() as folder:
        for layer in layers:
            _write(
                *(layer, folder / "layers.gpkg", crs, lambda column: column.key),
                dataset_options={"VERSION": "1.2"},  # older programs warn of a later one
                layer_options={"DESCRIPTION": DESCRIPTION},
            )
        write_atomically(path, (folder / "layers.gpkg").read_bytes())


def write_shapefiles(layers: list[Layer], path: Path, crs: str | None) -> None:
    with scratch() as folder:
        for layer in layers:
            _write(layer, folder / f"{layer.name}.shp", crs, _short_name, layer_options={"RESIZE": "YES"})
            (folder / f"{layer.name}{METADATA}").write_text(_METADATA, encoding="ascii")
        for name in LAYERS:
            target = shapefile_of(path, name)
            if not (target.exists() or (folder / f"{name}.shp").exists()):
                continue
            for part in (*SHAPEFILE_PARTS, *_SPATIAL_INDEXES):
                file = target if part == ".shp" else target.with_suffix(part)
                if (made := folder / f"{name}{part}").exists():
                    write_atomically(file, made.read_bytes())
                else:  # an earlier run's would pass for this one's
                    file.unlink(missing_ok=True)


def _write(layer: Layer, path: Path, crs: str | None, name: Callable[[Column], str], **options: Any) -> None:
    fields = layer.fields
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the run warns of that in its own words
        write(
            str(path),
            np.array(
                [None if shape is None else _well_known_binary(shape) for shape in layer.shapes], object
            ),
            [_array(column, cells) for column, cells in fields],
            [name(column) for column, _ in fields],
            field_mask=[np.array([cell is None for cell in cells]) for _, cells in fields],
            layer=layer.name,
            geometry_type=layer.geometry,
            crs=crs,
            encoding="UTF-8",
            **options,
        )


def _array(column: Column, cells: list[Any]) -> Any:
    if column.show is None:
        return np.array([cell and cell.encode("utf-8", "replace").decode() for cell in cells], object)
    return np.array([cell or 0 for cell in cells], np.int32 if column.title in WHOLE_NUMBERS else float)


def _well_known_binary(shape: Floats) -> bytes:
    head = struct.pack("<BI", 1, 1) if shape.ndim == 1 else struct.pack("<BII", 1, 2, len(shape))
    return head + shape.astype("<f8").tobytes()


def _short_name(column: Column) -> str:
    return Column(_SHORT_TITLES.get(column.title, column.title), unit=column.unit).key[:10]
