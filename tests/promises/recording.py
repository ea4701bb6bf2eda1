"""What a release shows to programs and leaves on disk. The tests hold today's code to the stored copy.

To record a release, put its `epaopt` on the PYTHONPATH and run this file in a folder that has the inputs.
"""

import inspect
import json
import re
from contextlib import redirect_stdout
from importlib.metadata import version
from io import StringIO
from pathlib import Path
from subprocess import run as run_process
from sys import executable

import epaopt
from epaopt.cli import run

TREE = "tree.inp --catalog prices.csv --workers 1"
COMMANDS = {  # by the name of the answer
    "design": f"optimize {TREE} --min-pressure 25m --split --binding -o design.inp",
    "no_design": f"optimize {TREE} --min-pressure 70m",
    "heads": "optimize heads.toml -o heads.inp",
    "check": "check town.inp --catalog prices.csv --min-pressure 48m --max-velocity 0.3m/s",
    "sweep": f"sweep {TREE} --vary min_pressure=20m,25m,70m -o pressures",
    "sweep_of_heads": "sweep heads.toml --vary economics.tariff=0.1,0.2 -o tariffs",
    "sweep_with_a_failure": "sweep heads.toml --vary method=ohgl,auto -o methods",
    "sweep_eased": f"sweep {TREE} --vary min_pressure=25m --no-worse-than-today -o eased",
    "error": f"optimize {TREE} --min-pressure high",
    "init": "init town.inp -o starter.toml",
    "init_us": "init us.inp -o starter_us.toml",
}


def listing():
    """The names, arguments, members, columns and flags that a program may use."""
    settings = {"catalog": "prices.csv", "min_pressure": "25m", "workers": 1}
    result, evaluator = epaopt.optimize("tree.inp", **settings), epaopt.Evaluator("tree.inp", **settings)
    design = {pipe: sizes[-1] for pipe, sizes in evaluator.choices.items()}
    exported = {name: getattr(epaopt, name) for name in epaopt.__all__}
    instances = {
        "Result": result,
        "Evaluator": evaluator,
        "Evaluation": evaluator.evaluate(design),
        "Progress": epaopt.Progress(stage=""),
        "EpaoptError": epaopt.EpaoptError("fault"),
    }
    members = {name: [one for one in dir(made) if one[0] != "_"] for name, made in instances.items()}
    members["EpaoptError"] = sorted({*members["EpaoptError"]} - {*dir(Exception)})
    methods = {f"{name}.{one}": getattr(instances[name], one) for name in members for one in members[name]}
    calls = {name: call for name, call in (exported | methods).items() if callable(call) and name != "Result"}
    tables = {name: getattr(result, name) for name in ("pipes", "nodes", "binding")}
    tables["evaluate_many"] = evaluator.evaluate_many([design])
    tables["sweep"] = epaopt.sweep("tree.inp", {"min_pressure": [25]}, results=True, **settings)
    errors = {name: kind for name, kind in exported.items() if name.endswith("Error")}
    return {
        "names": sorted(exported),
        "members": members,
        "bases": {name: [base.__name__ for base in kind.__mro__] for name, kind in errors.items()},
        "columns": {name: list(table.columns) for name, table in tables.items()},
        "flags": {name: _flags(name) for name in ("", "optimize", "check", "compare", "sweep", "init")},
        "arguments": {name: _arguments(call) for name, call in calls.items()},
    }


def _arguments(call):
    """Each one's name, kind and default, as in a `def`."""
    return [
        [one.name, one.kind.name.lower(), None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(call).parameters.values()
    ]


def _flags(command):
    with redirect_stdout(StringIO()) as said:
        run([*command.split(), "--help"])
    return re.findall(r"(?:^  |(?<=^  -\w), )(--?[a-z][-\w]*)", said.getvalue(), re.MULTILINE)


if __name__ == "__main__":
    Path("answers").mkdir()
    for name, line in COMMANDS.items():
        ended = run_process([executable, "-m", "epaopt", *line.split(), "--json"], capture_output=True)
        stored = {"exit_status": ended.returncode, "answer": json.loads(ended.stdout)}
        Path("answers", f"{name}.json").write_text(json.dumps(stored) + "\n")
    versions = {name: version(name) for name in ("epyt", "wntr", "highspy")}
    Path("versions.json").write_text(json.dumps([epaopt.__version__, versions]) + "\n")
    text = json.dumps(listing(), indent=1)
    Path("interface.json").write_text(re.sub(r"\n {3,}|\n  (?=])", " ", text) + "\n")
