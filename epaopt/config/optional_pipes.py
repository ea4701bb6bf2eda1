"""Candidate routes: pipes that a design may leave out."""

from collections.abc import Mapping
from dataclasses import replace

from epaopt.config.options import PipeRule
from epaopt.epanet import inp
from epaopt.epanet.inp.what_if import with_pipes_opened
from epaopt.problem.network import Network
from epaopt.problem.options import OMITTED_DIAMETER
from epaopt.support.errors import InputError


def network_with_candidates(file: inp.InpFile, rules: Mapping[int, PipeRule]) -> Network:
    """A candidate that is drawn closed is open here, and left out, so that only its size need change."""
    links = file.network.links
    optional = [link for link, rule in rules.items() if rule.action == "optional"]
    for link in optional:
        if links.switched[link]:
            raise InputError(
                f"Pipe {links.ids[link]} is optional, but a control or a rule opens or closes it. Give it "
                "another action, or remove the control."
            )
    closed = [link for link in optional if links.closed[link]]
    if not closed:
        return file.network
    network = with_pipes_opened(file, closed, OMITTED_DIAMETER).network
    diameter = network.links.diameter.copy()
    diameter[closed] = OMITTED_DIAMETER  # exactly, which it is not if it was written in inches
    return replace(network, links=replace(network.links, diameter=diameter))
