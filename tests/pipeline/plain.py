"""Small metric networks, and what plain EPANET makes of a file."""

from pathlib import Path

from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import NodeValue, Project

QUICK = "--workers 1 --bound 0 --time-limit 1"
_DEMAND = 9  # EN_DEMAND


def write(name="net.inp", **sections):
    """Rows are parted by semicolons."""
    text = "".join(f"[{key.upper()}]\n{rows.replace(';', chr(10))}\n" for key, rows in sections.items())
    Path(name).write_text(f"{text}[OPTIONS]\nUNITS LPS\n[END]\n")


def solved(path):
    """At time 0: each node's pressure in m, and what it takes in L/s."""
    ids = inp.read(Path(path)).network.nodes.ids
    with Project(Path(path).read_bytes(), "2.2") as project:
        project.call("openH")
        project.call("initH", 10)
        project.seconds("runH")
        pressure = project.node_values(NodeValue.HEAD) - project.node_values(NodeValue.ELEVATION)
        return dict(zip(ids, pressure, strict=True)), dict(
            zip(ids, project.node_values(_DEMAND), strict=True)
        )


def warning(answer, words):
    return next((said for said in answer["warnings"] if words in said), None)
