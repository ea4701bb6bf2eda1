"""The tuned numbers of the search. One set serves every network."""

from dataclasses import dataclass

OPERATORS = {  # with the steps that each takes, roughly; fewer for one that is to run more often
    "perturb": 2,
    "cross": 3,
    "reroute": 10,
    "tabu": 15,
    "reroute+tabu": 15,
    "values": 10,
    "polish": 3,
    "relax": 10,
    "district": 10,
    "timetable": 20,
    "levels": 30,
    "shift": 60,
    "settings": 10,
    "resize": 2,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Work is counted in steps, each about one factorisation and one LP. Sizes are links times time steps."""

    operators: tuple[str, ...] = tuple(OPERATORS)
    most_enumerated: tuple[float, float] = 6e3, 4e4  # hydraulic steps, in place of the search and after it

    # When to stop without a time limit
    effort: float = 1.0  # scales the next four
    most_work: tuple[int, int, int] = 1500, 6, 4000  # steps; more for each variable; at most
    most_size: float = 1e7  # of all steps together
    least_work: tuple[int, int, float] = 50, 600, 6e7  # as many steps as this size allows, within those two
    patience: tuple[int, int] = 250, 6  # steps without a gain; more for each variable
    effort_through_pyomo: float = 0.5  # each step then starts a program, and takes ten times as long
    effort_in_operation: float = 0.2  # with a period, controls, fires or outages, whose steps take longer
    effort_in_systems: float = 0.6  # where pumps, tanks or valves are decided as well
    links_per_step: int = 100  # what one more time step takes, whatever the network
    real_gain: float = 1e-5
    # With one
    long_stall: tuple[int, int] = 10, 30  # times the patience: one for every two variables, within these
    pruning_share: tuple[float, float] = 0.01, 0.1  # of the time, kept back for the last pass
    least_pruning: float = 0.25  # seconds
    pruning_size: float = 2e6  # of its simulations of changes that are forecast to fail

    # Trajectories
    lag: int = 6  # without a time limit, a task is planned from all reports but so many
    task_work: int = 80
    first_trees: int = 4  # half as many with many variables
    few_variables: int = 12
    many_variables: int = 2500
    most_trajectories: int = 6
    even_share: float = 0.5  # of the work is spread evenly over the operators; the rest follows their gains
    gain_memory: float = 0.97
    placeholder_cost: float = 2.5  # times that of the first design: the file's sizes are then no guide
    warm_variables: int = 200  # with more, a chain goes less far uphill than one move's saving

    # Cases
    new_cases: int = 6  # failing ones that join at a time, and as many again as have joined
    many_fires: float = 3e4  # fires times links, from which they are solved together and always active
    mending_rounds: int = 12
    critical_steps: int = 16  # and one more for each tank
    most_critical_steps: int = 40
    emergency_steps: int = 5
    frozen_steps: int = 3  # and two more for each tank
    frozen_gain: int = 30  # times as many steps as that, from which a period is first designed frozen
    frozen_shares: tuple[float, ...] = 0.3, 0.3  # of the time left or the effort, each time
    inflow_band: float = 0.05  # of a tank's greatest flow
    slow_steps: tuple[int, int] = 3, 14  # of the first relaxation of a slow network, and of later ones
    slow_size: float = 2e5  # from which a descent moves the whole network at once

    # The master problem and the relaxed design
    new_rows: int = 50  # in one round, and more with many moves
    row_rounds: int = 4
    many_moves: int = 1000  # from which faint effects are left out
    faint: float = 0.01  # of the strongest effect on the same row
    felt_moves: int = 1500  # by one batch of rows
    first_penalty: float = 0.02  # per metre missed, as a share of the cost
    penalty_growth: float = 1.6
    trust_factors: tuple[float, float] = 0.4, 1.4  # after a turn; after a step to its edge
    flow_tolerance: float = 1e-4
    flow_share: float = 0.6  # of the time left may go on flows; the rest is for whole sizes
    relaxed_region: int = 300  # variables
    dives: int = 8
    many_mixed: int = 100  # with more pipes between sizes, rounding up beats mending them all

    # Rules of construction and budgets
    free_shares: tuple[float, float] = 0.15, 0.1  # of the time goes on the problem without them: first; last

    # Descents
    region: int = 100  # variables
    regions_at_once: int = 20  # in a slow network without a period
    least_reach: float = 0.1
    watched_rows: int = 700
    bypass_of_few: float = 0.8  # the share of the ways round a pipe that is trusted, where it is estimated
    bypass_of_many: float = 0.3
    repair_patience: int = 30  # simulations without progress, and a sixth of that under a ceiling
    erratic_reserve: float = 0.1  # m, that a relaxed design keeps where tanks switch links often
    most_gains: int = 12  # after it has a design; the next descent may take another region
    most_trials: int = 10
    core_moves: int = 80
    telling_rows: int = 48
    beam_width: int = 32
    beam_depths: tuple[int, ...] = 6, 10, 16
    fine_weights: tuple[float, float] = 0.3, 1.0  # of the price of mending a margin, and of breaking it
    lesson: float = 0.7  # of what a set missed by, a like set must be predicted to make up

    # Districts
    districts_from: int = 12_000  # variables
    district_nodes: tuple[int, int] = 400, 800  # without and with the rim
    district_work: int = 60

    # Schedules
    # Hydraulic steps of a small network, for one timetable.
    timetable_steps: tuple[float, ...] = 8e3, 8e3, 2e4, 5e4
    level_generations: tuple[int, int] = 60, 10  # in an operator of its own, and after a change of plant
    most_level_pumps: int = 4  # at a time
    quick_timetable_steps: float = 1e3
    shift_trials: tuple[int, float] = 300, 3e6  # simulations in one walk, and their size together
    schedule_size: float = 4e4  # of simulation that counts as one step of work

    # Tabu walks
    walk_size: tuple[int, int] = 64, 160  # variables and pipes
    walk_patience: int = 150  # changes since the last gain
    fine_factors: tuple[float, float, float] = 1.3, 0.98, 0.9  # if missed; while any is; while none is
    tabu_tenure: tuple[int, int] = 3, 12
