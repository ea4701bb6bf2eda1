"""All layers as one collection of features, told apart by the property `layer`."""

import json
from pathlib import Path
from typing import Any

from epaopt.report.gis.features import WHOLE_NUMBERS, Layer
from epaopt.support.files import write_atomically


def write_geojson(layers: list[Layer], path: Path, crs: str | None) -> None:
    head: dict[str, Any] = {"type": "FeatureCollection"}
    if crs and crs != "EPSG:4326":  # RFC 7946 dropped this member, but GDAL and the programs on it read it
        head["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:{crs.replace(':', '::')}"}}
    features = ",\n".join(_text(feature) for layer in layers for feature in _features(layer))
    text = f'{_text(head)[:-1]}, "features": [\n{features}\n]}}\n'
    write_atomically(path, text.encode("utf-8", "replace"))


def _features(layer: Layer) -> list[dict[str, Any]]:
    columns, features = layer.sheet.columns, []
    keys, whole = (
        [column.key for column in columns],
        [one.key for one in columns if one.title in WHOLE_NUMBERS],
    )
    for row, shape in zip(layer.sheet.rows, layer.shapes, strict=True):
        properties: dict[str, Any] = {"layer": layer.name} | dict(zip(keys, row, strict=True))
        properties |= {key: properties[key] and int(properties[key]) for key in whole}
        geometry = None if shape is None else {"type": layer.geometry, "coordinates": shape.tolist()}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return features


def _text(value: dict[str, Any]) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
