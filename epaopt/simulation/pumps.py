"""What each pump did in a design's runs."""

from collections.abc import Sequence

import numpy as np

from epaopt.problem.arrays import Bools
from epaopt.problem.clock import DAY
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.verdict import PumpDuty
from epaopt.simulation.billing import daily_bills
from epaopt.simulation.simulator import SimulationResults

DEAD_FLOW = 1e-5  # m3/s: less is what EPANET lets through a shut link


def pump_duties(network: Network, runs: Sequence[SimulationResults]) -> tuple[PumpDuty, ...]:
    """`runs` are those of the loadings that are no emergency, the file's own first."""
    runs = [run.every_step for run in runs]
    links, own, duties = network.links, runs[0], []
    bills, charges = daily_bills(network, own)
    for column, pump in enumerate(np.flatnonzero(links.kind == LinkKind.PUMP)):
        flow = np.concatenate([run.flow[:, pump] for run in runs])
        gain = np.concatenate([run.head[:, links.end[pump]] - run.head[:, links.start[pump]] for run in runs])
        speed = np.concatenate([run.speed[:, column] for run in runs])
        speed = np.where(speed > 0, speed, 1.0)
        peak = int((flow / speed).argmax())
        running = own.shares * (own.flow[:, pump] > 0)
        weights = running / (running.sum() or 1)
        duties.append(
            PumpDuty(
                pump=links.ids[pump],
                flow=float(weights @ own.flow[:, pump]),
                head=float(weights @ gain[: len(weights)]),
                running_share=float(running.sum()),
                mean_power=float(running @ own.power[:, column]),
                peak_flow=float(flow[peak] / speed[peak]),
                peak_head=float(gain[peak] / speed[peak] ** 2),
                energy_cost=float(bills[column]),
                demand_charge=float(charges[column]),
                starts=starts_a_day(own, int(pump)),
            )
        )
    return tuple(duties)


def starts_a_day(run: SimulationResults, pump: int) -> float:
    """Counted round the clock: a spell that lasts to the end of the last day goes on into the first.

    Part of a day does not join up so. Then the first or the last whole days count, whichever have more.
    """
    times, end, starts = run.times, int(run.times[-1]), 0
    if len(times) < 2 or not end:
        return 0.0
    span = end // DAY * DAY or end
    for begins in {0, end - span}:
        runs = ~run.shut[:-1, pump][(times[1:] > begins) & (times[:-1] < begins + span)]
        starts = max(starts, int(np.count_nonzero(runs[1:] > runs[:-1]) + (runs[0] > runs[-1])))
    return starts * DAY / span


def dead_headed(run: SimulationResults, pump: int) -> Bools:
    """Per step, whether it runs but moves no water. EPANET charges nothing for that."""
    return np.asarray(~run.shut[:, pump] & (run.flow[:, pump] < DEAD_FLOW) & (run.shares > 0))
