"""The gradient of the LP's cost in the flows round the loops, from the LP's duals."""

import numpy as np

from epaopt.optimization.published.linear import head_terms
from epaopt.optimization.published.linear.flows import Loops
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import Plan
from epaopt.problem.arrays import Floats


def loops_of(job: MethodRun, plan: Plan) -> list[Loops]:
    """Per loading. The forest follows the large flows, so that each loop is closed by a small one."""
    network, floor = job.problem.network, 1e-6 * job.demand
    return [Loops(network, ~point.pinned, 1 / (np.abs(point.flow) + floor)) for point in plan.points]


def loop_gradient(job: MethodRun, plan: Plan, loops: list[Loops], quindry: bool = True) -> Floats:
    """d(cost)/d(flow round each loop), one loading after the other.

        G[l] = sum over the links p of the loop of e[l, p] w[p] dh[p]/dQ[p]

    w is the dual of the link's head-loss row: the signed sum of the duals of every loop and path through
    it, which is what Quindry's terms add up. Without them, each link has the dual of this loop alone.
    """
    assert plan.answer is not None and plan.answer.loss_prices is not None
    prices = plan.answer.loss_prices
    slopes = np.array(
        [job.case(k, p, plan.head_choices, plan.shares).slope for k, p in enumerate(plan.points)]
    )
    of_duty = _duty_terms(job, plan, prices, slopes)
    parts = []
    for own, price, slope, duty in zip(loops, prices, slopes, of_duty, strict=True):
        of_losses = own.basis @ (price * slope) if quindry else price[own.chords] * (abs(own.basis) @ slope)
        parts.append(of_losses + own.basis @ duty)
    return np.concatenate(parts)


def _duty_terms(job: MethodRun, plan: Plan, prices: Floats, slopes: Floats) -> Floats:
    """A chosen pump's largest flow is its duty flow: that sets its price, and stretches its curve."""
    terms = np.zeros(prices.shape)
    for k, choice in enumerate(plan.head_choices):
        if choice.kind == "pump":
            flows = np.array([point.flow[choice.index] for point in plan.points])
            stretch = (prices[:, choice.index] * slopes[:, choice.index] * flows).sum() / choice.flow
            terms[flows.argmax(), choice.index] = (
                head_terms.duty_price(job.problem, plan.head_choices, k) - stretch
            )
    return terms


def common_descent(gradients: list[Floats]) -> Floats:
    """The shortest convex combination of these gradients. Against it, the cost falls by every one of them."""
    from scipy.optimize import nnls

    columns = np.array([gradient / (np.linalg.norm(gradient) or 1.0) for gradient in gradients]).T
    weights = nnls(np.vstack([columns, np.ones(len(gradients))]), np.append(np.zeros(len(columns)), 1.0))[0]
    return columns @ weights / weights.sum()
