"""Where a checked design departs from the pipe rules. Simulation cannot show that."""

from collections import defaultdict

from epaopt.config.build import Built
from epaopt.epanet.inp.drawing import PARALLEL_TAG
from epaopt.problem.network import Network
from epaopt.problem.options import Action, Options
from epaopt.support.wording import named, quoted

_NOT_REPLACED = ("fixed", "parallel", "clean", "parallel_or_clean")


def departures(built: Built, laid: Options, original: Network | None) -> list[str]:
    """`laid` has the one option that each pipe shows."""
    ids = built.problem.network.links.ids
    found = {
        "The diameter or material is not among those allowed": _not_admitted(built, laid, original),
        "The original was changed, though it may not be replaced": _replaced(built, laid, original),
        **{f"Group {quoted(name)} has more than one size": links for name, links in _mixed(built, laid)},
    }
    return [
        f"{fault}: {named('pipe', [ids[link] for link in links], most=6)}."
        for fault, links in found.items()
        if links
    ]


def _not_admitted(built: Built, laid: Options, original: Network | None) -> list[int]:
    sizes, network = built.problem.catalog.sizes, built.problem.network

    def has_own_rule(link: int) -> bool:
        """Without the original, a parallel pipe or a second piece has the default rule, not its pipe's."""
        is_added = (
            network.links.tags[link] == PARALLEL_TAG or network.nodes.is_joint[network.links.start[link]]
        )
        return original is not None or not is_added

    return [
        link
        for link, rule in built.rules.items()
        if laid.size[link, 0] >= 0 and has_own_rule(link) and not rule.admits(sizes[laid.size[link, 0]])
    ]


def _replaced(built: Built, laid: Options, original: Network | None) -> list[int]:
    if original is None:
        return []
    ids = built.problem.network.links.ids
    return [
        link
        for link, rule in built.rules.items()
        if rule.action in _NOT_REPLACED
        and laid.action[link, 0] == Action.NEW
        and ids[link] in original.links.index
    ]


def _mixed(built: Built, laid: Options) -> list[tuple[str, list[int]]]:
    """Kept pipes may differ, so only new ones count."""
    groups, tags = defaultdict(list), built.problem.network.links.tags
    for link, rule in built.rules.items():
        if rule.group and laid.action[link, 0] == Action.NEW and tags[link] != PARALLEL_TAG:
            groups[rule.group].append(link)
    return [(name, links) for name, links in groups.items() if len(set(laid.size[links, 0])) > 1]
