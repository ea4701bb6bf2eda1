"""What the summary says where there is no lower bound."""

import epaopt
from epaopt.optimization.bound import proof
from tests.builders import random_network


def reason(folder, more="", **settings):
    (folder / "net.inp").write_text(random_network(1, junctions=12, loops=3).replace("[END]", more))
    result = epaopt.optimize(folder / "net.inp", min_pressure="20m", workers=1, time_limit=0.3, **settings)
    assert result.holds
    return result.to_dict()["no_bound_reason"]


def test_more_time_is_advised_where_it_gives_a_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(proof, "_DEFAULT_ARCS", 2)
    assert reason(tmp_path).endswith("as with --bound 60")
    assert reason(tmp_path, bound=1) is None


def test_what_the_proof_does_not_cover_is_named_without_that_advice(tmp_path):
    said = reason(tmp_path, "[JUNCTIONS]\nX 0 1\n[VALVES]\nU J1 X 300 TCV 0\nV J1 X 300 TCV 0\n")
    assert said == "valves or pumps of constant power form a loop with no pipe in it (links U and V)"
