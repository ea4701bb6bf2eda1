"""Keeps one sizing model, and solves it for one input after another."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from epaopt.problem.arrays import Floats
from epaopt.problem.continuity import net_inflow
from epaopt.problem.problem import Problem
from epaopt.problem.run import Solver
from epaopt.problem.snapshot import Snapshot
from epaopt.solvers import backends, sizing
from epaopt.solvers.restrictions import restrict
from epaopt.solvers.sizing_data import SizingInput, SizingSolution
from epaopt.support.errors import EpaoptError, InputError

_INTEGER_TOLERANCE = 2e-5  # GLPK's is the loosest, at 1e-5
_GAP = 2e-5
_GAP_OF_A_MISS = 0.05  # an ILP that has to miss a limit is only a step on the way
_NODE_LIMIT = 200
_WIDEST_WINDOW = 1e3  # flow units


class Sizer:
    """`penalty` is the price of one unit of a missed limit. A failed solve costs only its own answer."""

    def __init__(
        self,
        problem: Problem,
        snapshots: Sequence[Snapshot],
        solver: Solver,
        penalty: float,
        hook: Callable[..., None] | None = None,
    ) -> None:
        self._problem, self._solver, self._offered = problem, solver, problem.options.offered
        demand = max(np.abs(snapshot.demand).sum() for snapshot in snapshots)
        self._flow_unit = float(demand / 100 or 1e-3)
        self._cost_unit = penalty / (10 * len(problem.network.links))
        self.model = model = sizing.build(problem, snapshots, self._flow_unit, self._cost_unit)
        model.penalty = penalty
        self._choices, self._chosen_heads = (
            list(model.choice.values()),
            sizing.chosen_head_variables(model, problem),
        )
        self._own_integers: list[Any] = []
        self.last_failure: str | None = None
        if hook is not None:
            self._call(hook)
        self._user_bounds = {
            id(v): v.bounds for v in (*model.head.values(), *self._chosen_heads, *self._choices)
        }

    def _call(self, hook: Callable[..., None]) -> None:
        sizing.add_user_names(self.model, self._problem)
        try:
            hook(self.model)
        except EpaoptError:
            raise
        except KeyError as error:
            raise InputError(
                f"extra_constraints: {error.args[0] if error.args else error}. Pipes and nodes go by their "
                "IDs as text, and sizes by the diameters in mm that `model.sizes[pipe]` lists."
            ) from error
        self._own_integers = [v for v in self.model.component_data_objects(pyo.Var) if v.is_integer()]

    def ask(self, inputs: SizingInput, seconds: float) -> SizingSolution | None:
        """None where the solver found nothing: the model is infeasible, or a limit came first."""
        self._set_choices(inputs)
        self._set_cases(inputs)
        self._set_chosen_heads(inputs)
        restrict(self.model, self._problem, inputs, self._cost_unit)
        is_lp = inputs.whole is None and not inputs.tidy
        gap = _GAP if inputs.strict or inputs.whole is None else _GAP_OF_A_MISS
        solution = self._solve(seconds, is_lp, gap)
        if is_lp and solution.found and (loose := [v for v in self._own_integers if not v.fixed]):
            for variable in loose:  # duals come from the LP that is left once the user's integers are chosen
                variable.fix(round(variable.value or 0))
            solution = self._solve(seconds, is_lp, gap)
            for variable in loose:
                variable.unfix()
        return self._answer(solution, 1e-9 if is_lp else _INTEGER_TOLERANCE) if solution.found else None

    def _solve(self, seconds: float, duals: bool, gap: float) -> backends.Solution:
        solution = backends.solve(
            self.model, self._solver, time_limit=seconds, duals=duals, gap=gap, node_limit=_NODE_LIMIT
        )
        if solution.status == "failed":
            self.last_failure = solution.message.strip()
        return solution

    def _set_choices(self, inputs: SizingInput) -> None:
        model, offered = self.model, self._offered
        self._bound(self._choices, np.zeros(offered.sum()), inputs.allowed[offered].astype(float))
        whole = np.zeros(len(offered), bool) if inputs.whole is None else inputs.whole
        for variable, is_whole in zip(self._choices, (inputs.allowed & whole[:, None])[offered], strict=True):
            variable.domain = pyo.Binary if is_whole else pyo.Reals
        overrun = np.zeros(offered.shape) if inputs.overrun is None else inputs.overrun
        _store(model.overrun, overrun[offered])
        for variable in model.miss.values():
            variable.setub(0 if inputs.strict else None)

    def _set_cases(self, inputs: SizingInput) -> None:
        """Loadings are the last index of every component, so arrays stack along their last axis."""
        model, offered, unit, cases = self.model, self._offered, self._flow_unit, inputs.cases

        def stacked(name: str) -> Any:
            return np.stack([getattr(case, name) for case in cases], axis=-1)

        flow, held = stacked("flow"), stacked("held_head")
        moving = bool(stacked("least_change").any() or stacked("most_change").any())
        _store(model.loss, np.where(inputs.allowed[..., None], stacked("loss"), 0)[offered])
        _store(model.slope, stacked("slope") * unit * moving)
        _store(model.gain, stacked("gain")[[self._problem.network.links.index[p] for p in model.pumps]])
        _store(model.margin, stacked("margin") + inputs.headroom)
        _store(model.inflow, np.stack([net_inflow(self._problem.network, q) for q in flow.T], axis=-1) / unit)
        model.headroom = inputs.headroom
        for counts, slack, free in (
            (model.drop_counts, model.extra_drop, stacked("may_drop")),
            (model.rise_counts, model.extra_rise, stacked("may_rise")),
        ):
            _store(counts, ~free)
            self._bound(slack.values(), np.zeros(free.shape), np.where(inputs.strict & ~free, 0, np.inf))
        self._bound(model.flow_change.values(), stacked("least_change") / unit, stacked("most_change") / unit)
        self._bound(model.head.values(), np.nan_to_num(held, nan=-np.inf), np.nan_to_num(held, nan=np.inf))
        for rows in (model.continuity, model.min_flow, model.max_flow):
            rows.activate() if moving else rows.deactivate()
        if moving and len(model.min_flow) + len(model.max_flow):
            _store(model.direction, np.where(flow < 0, -1, 1))
            room = np.minimum((stacked("window") - np.abs(flow)[:, None]) / unit, _WIDEST_WINDOW)
            _store(model.least_change, room[0][offered])
            _store(model.most_change, room[1][offered])

    def _set_chosen_heads(self, inputs: SizingInput) -> None:
        self._bound(self._chosen_heads, inputs.head_choices.lowest, inputs.head_choices.highest)
        _store(self.model.lift_price, inputs.head_choices.price)
        self.model.lift_offset = inputs.head_choices.offset
        for variable in self._chosen_heads:
            if not variable.fixed:
                variable.set_value(variable.lb, skip_validation=True)  # kept if no row uses it

    def _bound(self, variables: Iterable[Any], lower: Floats, upper: Floats) -> None:
        """Within any bounds that the user's hook has set."""
        for variable, low, high in zip(
            variables, lower.ravel().tolist(), upper.ravel().tolist(), strict=True
        ):
            own_low, own_high = self._user_bounds.get(id(variable), (None, None))
            variable.lower = _finite(low if own_low is None else max(low, own_low))
            variable.upper = _finite(high if own_high is None else min(high, own_high))

    def _answer(self, solution: backends.Solution, trace: float) -> SizingSolution:
        model, cases = self.model, len(self.model.loadings)
        shares = np.zeros(self._offered.shape)
        shares[self._offered] = _values(self._choices)
        shares[shares < trace] = 0
        loss_prices = head_prices = None
        if duals := solution.duals:
            of_losses = [duals.get(row, 0.0) for row in model.head_loss.values()]
            of_heads = [
                duals.get(model.min_head[key], 0.0) if key in model.min_head else 0.0 for key in model.head
            ]
            loss_prices, head_prices = (
                self._cost_unit * np.reshape(prices, (-1, cases)).T for prices in (of_losses, of_heads)
            )
        return SizingSolution(
            shares=shares / shares.sum(axis=1, keepdims=True),
            chosen_heads=_values(self._chosen_heads),
            heads=_values(model.head.values()).reshape(-1, cases).T,
            missed=max(float(pyo.value(model.missed)), 0.0),
            loss_prices=loss_prices,
            head_prices=head_prices,
        )


def _store(parameter: Any, values: Any) -> None:
    for entry, value in zip(parameter.values(), np.ravel(values).astype(float).tolist(), strict=True):
        entry.set_value(value)


def _values(variables: Iterable[Any]) -> Floats:
    return np.array([variable.value for variable in variables], dtype=float)


def _finite(bound: float) -> float | None:
    return bound if abs(bound) < 1e30 else None
