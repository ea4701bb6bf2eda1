"""A small network with awkward IDs, and short ways to build studies on it."""

from functools import cache

from epaopt.config.build import build
from epaopt.config.sheets import TableSource
from epaopt.config.study import TABLE_KEYS, Study
from epaopt.epanet import inp

TOWN = """\
[JUNCTIONS]
007    10 10
Brücke 12 12
1e3     8  0
J-4     9  8
[RESERVOIRS]
R 60
[PIPES]
01  R      007    500 300 120
Pé2 007    Brücke 400 200 120
3   007    1e3    400 150 100
4   1e3    J-4    300 150 100
5   Brücke J-4    300 100 100
[TAGS]
LINK 3 Old
LINK 5 Old
[OPTIONS]
UNITS LPS
"""
PRICES = "diameter_mm,cost_per_m\n100,20\n150,35\n200,55\n300,110\n"


@cache
def town(options=""):
    """`options` are more lines for [OPTIONS]."""
    return inp.parse(f"{TOWN}{options}\n".encode(), "town.inp", check_engine=False)


def table(content, name="t.csv"):
    return TableSource(name, content.encode() if isinstance(content, str) else content)


def built(options="", **keys):
    """A table is given as its text."""
    keys = {"catalog": PRICES, "min_pressure": "20m"} | keys
    tables = {key: table(keys[key]) for key in TABLE_KEYS if isinstance(keys.get(key), str | bytes)}
    return build(Study.of({"network": town(options), **keys, **tables}))
