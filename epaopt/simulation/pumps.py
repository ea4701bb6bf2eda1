"""What each pump did in a design's runs."""

from collections.abc import Sequence

import numpy as np

from epaopt.problem.network import LinkKind, Network
from epaopt.problem.verdict import PumpDuty
from epaopt.simulation.simulator import SimulationResults


def pump_duties(network: Network, runs: Sequence[SimulationResults]) -> tuple[PumpDuty, ...]:
    """`runs` are those of the loadings that are no emergency, the file's own first."""
    runs = [run.every_step for run in runs]
    links, own, duties = network.links, runs[0], []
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
            )
        )
    return tuple(duties)
