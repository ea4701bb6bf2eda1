"""A solver that runs out of time has proved nothing."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from epaopt.optimization.bound import prove
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.solvers import backends, matrix
from tests.builders import enumerated_optimum, problem_from, random_network
from tests.solvers.test_solvers import small_lp


def covering(items, rows):
    """Taking every item is feasible."""
    weights = np.random.default_rng(0).integers(1, 1000, (rows, items)).astype(float)
    return matrix.Program(
        cost=weights.mean(axis=0),
        matrix=sp.csc_matrix(weights),
        row_low=weights.sum(axis=1) // 2,
        row_high=np.full(rows, np.inf),
        low=np.zeros(items),
        high=np.ones(items),
        integer=np.ones(items, bool),
    )


@pytest.mark.parametrize(
    ("solver", "said", "is_mip", "share", "believed"),
    [
        ("cbc", ("infeasible", None), True, 0.1, ("infeasible", None)),
        ("cbc", ("infeasible", None), True, 0.6, ("stopped", None)),
        ("cbc", ("optimal", 7.0), True, 0.6, ("feasible", None)),
        ("cbc", ("feasible", 7.0), True, 1.0, ("feasible", None)),
        ("cbc", ("optimal", 7.0), False, 1.2, ("optimal", 7.0)),
        ("glpk", ("infeasible", None), False, 0.95, ("stopped", None)),
        ("highs", ("infeasible", None), True, 0.95, ("stopped", None)),
        ("highs", ("optimal", 7.0), True, 0.6, ("optimal", 7.0)),
        ("highs", ("feasible", 7.0), True, 1.0, ("feasible", 7.0)),
    ],
)
def test_a_proof_counts_only_if_it_came_in_good_time(solver, said, is_mip, share, believed):
    assert backends.credited(solver, *said, is_mip, share) == believed


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_an_answer_that_comes_after_the_limit_is_no_proof(solver):
    impossible = replace(covering(6, 2), row_low=np.full(2, 1e6))
    assert matrix.solve(impossible, solver, time_limit=600).status == "infeasible"
    assert matrix.solve(impossible, solver, time_limit=1e-7).status == "stopped"
    assert backends.solve(small_lp(floor=500), solver, time_limit=1e-7).status == "stopped"


def test_earlier_solves_neither_lengthen_nor_use_up_a_time_limit():
    session, hard = matrix.MatrixSolver(), covering(80, 12)
    for _ in range(2):
        session.solve(hard, time_limit=0.05, gap=0)
        assert session._highs.getOptionValue("time_limit")[1] == 0.05
    assert session.solve(replace(hard, integer=None), time_limit=600).status == "optimal"
    assert session._highs.getOptionValue("time_limit")[1] > 600  # an LP's clock runs on


def test_highs_serves_a_caller_who_has_run_it_on_two_threads():
    text = random_network(5, 3, 1)

    def after_the_callers_run():
        own = highspy.Highs()
        own.setOptionValue("output_flag", False)
        own.setOptionValue("threads", 2)
        own.addVariable(0, 1, 1)
        assert own.run() == highspy.HighsStatus.kOk
        assert matrix.solve(covering(6, 2)).status == "optimal"
        assert backends.solve(small_lp(), "highs").objective == pytest.approx(16.5)
        return prove(problem_from(text), None, Run(), 600).lower_bound

    with ThreadPoolExecutor(1) as pool:  # HiGHS keeps its scheduler by thread
        bound = pool.submit(after_the_callers_run).result()
    assert bound == pytest.approx(enumerated_optimum(text), rel=OPTIMAL_GAP)
