"""Changes the demands of junctions, wherever in the file they stand."""

from collections import defaultdict

from epaopt.epanet.inp.document import Row
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral


class DemandWriter:
    """Flows are in the file's unit. `demands` holds those of a junction's categories, in their order."""

    def __init__(self, editor: Editor, draft: Draft) -> None:
        self._editor, self._draft = editor, draft
        self._rows: dict[bytes, list[Row]] = defaultdict(list)
        multiplier = draft.settings.multiplier_field
        for row in editor.document.rows("DEMANDS"):
            if not (multiplier and multiplier[0] == row.line):
                self._rows[row.words[0]].append(row)

    def scale_all(self, factor: float) -> float:
        """Returns the file's demand multiplier after it."""
        settings = self._draft.settings
        multiplier = settings.numbers.get("DEMAND MULTIPLIER", 1.0) * factor
        if factor != 1 and (place := settings.multiplier_field):
            self._editor.change(place[0], {place[1]: numeral(multiplier)})
        elif factor != 1:
            self._editor.append("OPTIONS", [b"Demand Multiplier", numeral(multiplier)])
        return multiplier

    def in_file(self, node: int) -> list[float]:
        return [demand for demand, _ in self._draft.nodes[node].demands]

    def write(self, node: int, demands: list[float], added: tuple[float, bytes] | None = None) -> None:
        """`added` is one more demand, with its pattern. Rows in [DEMANDS] replace that in [JUNCTIONS]."""
        editor, junction = self._editor, self._draft.nodes[node]
        own = editor.document.words(junction.line)
        if rows := self._rows.get(junction.id):
            for row, old, new in zip(rows, self.in_file(node), demands, strict=True):
                if new != old:
                    editor.change(row.line, {1: numeral(new)})
        elif added or (len(own) < 3 and demands[0]):
            editor.append("DEMANDS", [junction.id, numeral(demands[0]), *own[3:4]])
        elif demands != self.in_file(node):
            editor.change(junction.line, {2: numeral(demands[0])})
        if added:
            editor.append("DEMANDS", [junction.id, numeral(added[0]), added[1]])
