"""What the page of `epaopt fireflow` says."""

from typing import Any

from epaopt.config.quantities import FLOW
from epaopt.pipeline.findings import Findings
from epaopt.report import basis
from epaopt.report.cases import case_sheet
from epaopt.report.drawing import Drawing
from epaopt.report.fire_flow import fire_flow_headline
from epaopt.report.formatting import Formats
from epaopt.report.hydrants import hydrant_sheet, notes
from epaopt.report.listings import sentence
from epaopt.report.map_data import map_data
from epaopt.report.result_page import KeyFigure, hydrants_figure


def fire_flow_page(findings: Findings) -> dict[str, Any]:
    assert findings.fire_table
    network = findings.problem.network
    weakest = min(findings.fire_table.hydrants, key=lambda hydrant: hydrant.available)
    least = KeyFigure(
        "Least available flow", Formats(network).text(weakest.available, FLOW), f"at node {weakest.node}"
    )
    return {
        "kicker": "Fire flow report",
        "network": network,
        "tone": "good" if findings.holds else "bad",
        "headline": sentence(fire_flow_headline(findings)),
        "evidence": "",
        "figures": [figure for figure in (hydrants_figure(findings), least) if figure],
        "warnings": findings.warnings,
        "maps": [map_data(Drawing.of(findings))],
        "hydrants": hydrant_sheet(findings),
        "hydrant_notes": notes(findings),
        "cases": case_sheet(findings),
        "catalogue": None,
        "command": findings.command,
        "study": findings.study,
        "fingerprints": basis.fingerprints([findings.study]),
        "study_file": basis.study_file_of(findings),
    }
