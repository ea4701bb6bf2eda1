"""The name under which a scenario's resume record is kept."""

import hashlib
import json
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from pydantic import BaseModel

from epaopt.config.study import TABLE_KEYS, Study
from epaopt.studies.scenarios import RUNNING_KEYS
from epaopt.support.version import __version__

_LIBRARIES = ("epyt", "wntr", "highspy")
# The keys of version 1, in any table. A later key counts only where it is set, so adding one loses no record.
_FIRST_KEYS = """
    a action b bound candidates cases charge_rate clean_cost_per_ft clean_cost_per_m clean_roughness criterion
    default_action demand_factor demands diameter_range diameter_unit economic_factor economic_velocity
    economics efficiency embodied_energy fire_flow fire_nodes fire_pressure flow_split flows friction_factor
    gradient_range group hours id interest iterations laying least_step life lift_cost max_diameter max_head
    max_headloss max_present_diameter max_pressure max_velocity method min_diameter min_head
    min_present_diameter min_pressure min_velocity name new_material no_worse_than_today outage_pressure
    outages per pipe_price pipe_rules pipe_upkeep pipes present_diameter pressure_at pressure_recovery
    price_curve price_exponent price_factor price_per_kw price_per_m pump_upkeep pumps quindry reserve
    reservoirs roughness_factor seed solver source_heads source_rise split spread_outflow step step_growth
    step_reduction tag tariff time_limit transport_exponent validation velocity_coefficient
""".split()  # noqa: SIM905


def fingerprint(study: Study, release: str | None = None) -> str:
    """Of all that a result depends on: the contents of the files, the settings, and the software."""
    settings = {key: value for key, value in study.to_dict().items() if key not in RUNNING_KEYS}
    settings["network"] = _digest(study.network.data)
    for key in TABLE_KEYS:
        if (table := getattr(study, key)) is not None:
            settings[key] = _digest(table.data), table.sheet, table.rows
    # `to_dict` gives an object that is not a list by name alone, so what the study made of each counts too.
    taken = _taken(study, {"network", *TABLE_KEYS, *RUNNING_KEYS, "as_json"})
    taken |= {key: _taken(section) for key, section in study.method_sections.items()}
    whole = json.dumps(
        [release or __version__, _library_versions(), settings, taken], sort_keys=True, default=str
    )
    return _digest(whole.encode())


def earlier_fingerprint(study: Study) -> str | None:
    """That of version 0.1.0, unless what it proved may be wrong now.

    It took a solver program's stop at its time limit for a proof, and `no_worse_than_today` eased less.
    """
    return fingerprint(study, "0.1.0") if study.solver == "highs" and not study.no_worse_than_today else None


def _taken(section: BaseModel, left_out: set[str] | None = None) -> dict[str, Any]:
    whole = section.model_dump(exclude=left_out, warnings=False)
    return _pruned(whole, section.model_dump(exclude=left_out, exclude_defaults=True, warnings=False))


def _pruned(whole: Any, given: Any) -> Any:
    if isinstance(whole, dict):
        given = given or {}
        return {
            key: _pruned(part, given.get(key))
            for key, part in whole.items()
            if key in given or key in _FIRST_KEYS
        }
    return list(map(_pruned, whole, given)) if isinstance(whole, list | tuple) and given else whole


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@cache
def _library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found
