"""What a certificate gains because the pipes of a chain all carry one flow.

The certificate prices each pipe at the flow that suits it best. But under the same multipliers a chain pays
the sum of its pipes' excesses at a single flow, and the least of that sum can be added to the bound.

Over a short stretch of flows, each option's excess lies above a straight line. The least over the options
is then concave, and so is the sum over the pipes, whose least is therefore at an end of the stretch.
Stretches that could hold the chain's least are cut into shorter ones.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.bound.certificate import Certificate, ChainExcess
from epaopt.optimization.bound.statement import Statement
from epaopt.problem.arrays import Floats, Ints
from epaopt.solvers.relaxation_data import Box, Corners, Multipliers

_PARTS, _ROUNDS = 6, 5
_MOST_ENTRIES = 12_000  # stretches times their pipes' options, in one round
_CLOSE = 0.03  # of the room under the target, shared among the chains
_ROUNDING = 1e-10  # per unit of a price


@dataclass(frozen=True, eq=False)
class _Entries:
    """An arc under an option, in the order of chains and then arcs."""

    arc: Ints
    option: Ints
    least: Floats  # excess, at any flow
    base: Floats  # what turns a price into an excess
    flow_low: Floats
    flow_high: Floats
    first: Ints  # per chain
    count: Ints


def chain_excess(
    statement: Statement,
    box: Box,
    corners: Corners,
    multipliers: Multipliers,
    certificate: Certificate,
    room: float,
) -> ChainExcess | None:
    """`room` is about how far the certificate's bound lies under the target. None without long chains."""
    entries = _entries(statement, corners, certificate)
    chain = np.flatnonzero(entries.count)
    if not len(chain):
        return None
    low, high, slope = box.low[chain], box.high[chain], certificate.chain_slope
    at_best = np.minimum(slope * box.low, slope * box.high)
    reached, close = np.where(entries.count, np.inf, 0.0), _CLOSE * room / len(chain)
    done, work = [], 0
    for round_ in range(_ROUNDS):
        flow = low + (high - low) * np.linspace(0, 1, _PARTS + 1)[:, None]
        flow[-1], work = high, work + int(entries.count[chain].sum())
        own = slope[chain] * flow - at_best[chain]
        at_points, at_lows, at_highs = _of_pipes(statement, box, multipliers, entries, chain, flow)
        at_points, least = at_points + own, np.minimum(at_lows + own[:-1], at_highs + own[1:]).clip(0)
        np.minimum.at(reached, chain, at_points.min(axis=0))
        # A stretch is also cut where that may show a part of it to be too dear.
        dear = reached[chain] + max(room - reached[np.isfinite(reached)].sum(), 0)
        is_cut = (least < reached[chain] - close) | ((least <= dear) & (at_points[1:] > dear) & (round_ < 2))
        is_cut |= (least <= dear) & (at_points[:-1] > dear) & (round_ < 2)
        chains = np.broadcast_to(chain, least.shape)
        if round_ == _ROUNDS - 1 or entries.count[chains[is_cut]].sum() > _MOST_ENTRIES:
            is_cut[:] = False
        done.append([table[~is_cut] for table in (chains, flow[:-1], flow[1:], least)])
        chain, low, high = chains[is_cut], flow[:-1][is_cut], flow[1:][is_cut]
        if not len(chain):
            break
    chain, low, high, least = map(np.concatenate, zip(*done, strict=True))
    gain = np.where(entries.count, np.inf, 0.0)
    np.minimum.at(gain, chain, least)
    return ChainExcess(gain=gain, chain=chain, low=low, high=high, excess=least, work=work)


def _entries(statement: Statement, corners: Corners, certificate: Certificate) -> _Entries:
    """Of the plain pipes in chains that have several. Any other arc counts as having no excess."""
    frame, chains = statement.frame, len(statement.root.low)
    is_plain = (frame.sign != 0) & ~(statement.is_closed | statement.is_check_valve | statement.is_device)
    is_plain &= np.bincount(frame.chain[is_plain], minlength=max(chains, 1))[frame.chain] > 1
    arc, option = np.nonzero(is_plain[:, None] & np.isfinite(certificate.option_excess[frame.decision]))
    order = np.argsort(frame.chain[arc], kind="stable")
    arc, option = arc[order], option[order]
    low, high = np.full(certificate.arc_price.shape, np.inf), np.full(certificate.arc_price.shape, -np.inf)
    np.minimum.at(low, (corners.arc, corners.option), corners.flow)
    np.maximum.at(high, (corners.arc, corners.option), corners.flow)
    decision, price = frame.decision[arc], certificate.arc_price[arc, option]
    least = certificate.option_excess[decision, option] / np.bincount(frame.decision)[decision]
    count = np.bincount(frame.chain[arc], minlength=chains)
    base = least - price - _ROUNDING * np.abs(price)
    return _Entries(
        arc, option, least, base, low[arc, option], high[arc, option], np.cumsum(count) - count, count
    )


def _of_pipes(
    statement: Statement,
    box: Box,
    multipliers: Multipliers,
    entries: _Entries,
    chain: Ints,
    chain_flow: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Per column of rising flows of a chain: the pipes' excess at each, roughly; and for each stretch between
    two, the values at its low and high ends of a concave function that lies under that excess."""
    frame, count = statement.frame, entries.count[chain]
    column = np.repeat(np.arange(len(chain)), count)
    entry = np.arange(len(column)) + np.repeat(entries.first[chain] - (np.cumsum(count) - count), count)
    arc, option, least = entries.arc[entry], entries.option[entry], entries.least[entry]
    flow = frame.offset[arc] + frame.sign[arc] * chain_flow[:, column]
    size, is_forward = np.abs(flow), flow >= 0
    loss, gradient = statement.curves.loss_and_gradient(size, arc, option)
    power, power_gradient = size * loss, loss + size * gradient

    # The price of a Passage. Its two extremes are a line each, whose least is concave again.
    start, end = frame.start[arc], frame.end[arc]
    above = np.where(is_forward, multipliers.power[start], multipliers.power[end])
    below = np.where(is_forward, multipliers.power[end], multipliers.power[start])
    ceiling = np.where(is_forward, box.head_high[start], box.head_high[end])
    floor = np.where(is_forward, box.head_low[end], box.head_low[start])
    per_loss = np.where(is_forward, multipliers.loss[arc], -multipliers.loss[arc])
    net = (above - below) * size
    excess = entries.base[entry] + per_loss * loss + multipliers.flow[arc] * flow
    excess += np.minimum(net * ceiling + below * power, net * floor + above * power)

    # A convex curve sags under its chord by at most a quarter of its width times its change of slope.
    width = np.abs(np.diff(size, axis=0))
    is_convex = np.minimum(size[1:], size[:-1]) >= statement.curves.convex_from[arc, option]
    loss_sag, power_sag = (
        np.where(is_convex, np.abs(np.diff(slope, axis=0)) * width / 4, np.abs(np.diff(value, axis=0)))
        for value, slope in ((loss, gradient), (power, power_gradient))
    )
    sag = np.where(is_convex, per_loss[1:].clip(0), np.abs(per_loss[1:])) * loss_sag
    sag += np.maximum(above[1:], below[1:]) * power_sag
    lows, highs = excess[:-1] - sag, excess[1:] - sag
    is_flat = (is_forward[1:] != is_forward[:-1]) | ~(lows + highs > 2 * least)
    is_beyond, is_short = flow > entries.flow_high[entry] + 1e-12, flow < entries.flow_low[entry] - 1e-12
    is_out = (is_beyond[1:] & is_beyond[:-1]) | (is_short[1:] & is_short[:-1])
    tables = [np.where(is_beyond | is_short, np.inf, np.maximum(excess, least))]
    tables += [np.where(is_out, np.inf, np.where(is_flat, least, side)) for side in (lows, highs)]

    pipes = np.flatnonzero((np.diff(arc, prepend=-1) != 0) | (np.diff(column, prepend=-1) != 0))
    columns = np.flatnonzero(np.diff(column[pipes], prepend=-1))
    points, at_lows, at_highs = (
        np.add.reduceat(np.minimum.reduceat(table, pipes, axis=1), columns, axis=1) for table in tables
    )
    return points, at_lows, at_highs
