"""One hydraulic step of a run, to first order, with each move as a push: extra head loss in its pipe."""

import numpy as np

from epaopt.epanet.toolkit.library import LinkState
from epaopt.optimization.operation.moves import Moves
from epaopt.optimization.operation.rig import Rig
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.limits import Limits
from epaopt.simulation.laws import flow_exponent
from epaopt.simulation.simulator import SimulationResults
from epaopt.simulation.steady import State

_MOST_DETOUR = 0.99


class Step:
    """`probes` estimate how much of a pipe's flow can go round it; `detours` is the share of that trusted.

    Moves made together take away one another's detours, so a round of many moves trusts them little.
    """

    def __init__(
        self,
        rig: Rig,
        limits: Limits,
        results: SimulationResults,
        step: int,
        option: Ints,
        moves: Moves,
        probes: Floats,
        detours: float,
    ) -> None:
        self._rig, self._limits, self._option, self._moves = rig, limits, option, moves
        self.flow, head, shut = results.flow[step], results.head[step], results.shut[step]
        loss, gradient = rig.laws.loss(self.flow, np.arange(len(option)), option)
        speed = np.full(len(option), np.nan)
        speed[rig.simulator.pumps] = results.speed[step]
        active = tuple(rig.simulator.valves[results.valve_state[step] == LinkState.ACTIVE].tolist())
        state = State(head, self.flow, active)
        gradient = rig.devices.gradients(state, shut, speed, gradient)
        self._linear = rig.lineariser.at(state, gradient)
        link, new = moves.entry_link, moves.option[moves.entry_move]
        round_it = np.minimum(detours * self._looped(probes)[link], _MOST_DETOUR) if detours else 0.0
        flow, power = self.flow[link], flow_exponent(rig.network.law)
        is_still = shut[link] | (loss[link] == 0)
        ratio = np.where(
            is_still, 1.0, rig.laws.loss(flow, link, new)[0] / np.where(is_still, 1.0, loss[link])
        )
        # The rest of the network acts as one pipe beside this one, with the same law and head loss.
        conveyance = ratio ** (-1 / power)
        together = round_it + (1 - round_it) * conveyance
        self.push = loss[link] * (together**-power - 1) / (1 - round_it)
        self._own: list[Floats] = []  # a pipe's limits on flow change with its own size
        if rig.margins.limits_flows:
            after = rig.margins.of_flows(limits, np.abs(flow * conveyance / together), link, new)
            linear = np.abs(flow) - np.sign(flow) * round_it * self.push / gradient[link]
            for true, counted in zip(
                after, rig.margins.of_flows(limits, linear, link, option[link]), strict=True
            ):
                self._own.append(np.nan_to_num(true, posinf=0) - np.nan_to_num(counted, posinf=0))

    def on_links(self, on_heads: Floats | float, on_flows: Floats) -> Floats:
        """(links, k): per metre of push, the change of k weighted sums of heads and flows."""
        on_drops = self._linear.conductance[:, None] * on_flows
        return self._linear.influence(on_heads - self._rig.incidence @ on_drops) - on_drops

    def on_moves(self, on_links: Floats) -> Floats:
        return self._moves.summed(on_links[self._moves.entry_link] * self.push[:, None])

    def rows(self, columns: Ints) -> tuple[Floats, Floats]:
        """What each move and each tank's level add to these margins: (moves, k) and (tanks, k)."""
        rig, moves = self._rig, self._moves
        weights = rig.margins.weights(self._limits, self._option, self.flow, columns)
        on_links = self.on_links(weights.on_heads, weights.on_flows)
        by_move = self.on_moves(on_links)
        for place in np.flatnonzero(columns >= rig.margins.fast):
            side, link = divmod(columns[place] - rig.margins.fast, len(self.flow))
            entries = np.flatnonzero(moves.entry_link == link)
            by_move[moves.entry_move[entries], place] += self._own[side][entries]
        return by_move, rig.tanks.filling.T @ on_links + weights.on_heads[rig.tanks.nodes]

    def change(self, taken: Floats, levels: Floats | None) -> Floats:
        """Per column of Margins, what these shares of each entry and these changes of level add."""
        rig, link, count = self._rig, self._moves.entry_link, len(self.flow)
        push = np.asarray(np.bincount(link, taken * self.push, count), float)
        head, flow = self._linear.respond(push if levels is None else push + rig.tanks.filling @ levels)
        if levels is not None:
            head[rig.tanks.nodes] = levels
        change = rig.margins.change(self._limits, self._option, self.flow, head, flow)
        if self._own:
            change[rig.margins.fast :] += np.concatenate(
                [np.bincount(link, taken * own, count) for own in self._own]
            )
        return change

    def _looped(self, probes: Floats) -> Floats:
        """Per link, its own share of the resistance round the loops through it: 0 in a branch.

        That is the squared length of a column of a projection, which random probes measure well.
        """
        root = np.sqrt(self._linear.conductance)[:, None]
        return np.minimum(((self.on_links(0.0, probes / root) / root) ** 2).sum(axis=1), 1.0)
