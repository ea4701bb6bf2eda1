"""EPANET reports a setting of 0 both for a valve that is set to 0 and for one held open or shut."""

from epaopt.epanet.inp.document import keyword, split
from epaopt.epanet.inp.reader import to_number

_NEXT_TO_ZERO = b"1e-9"
# Per section: the fields of a row that hold the link's ID and its setting.
_FIELDS = {"[VALVES]": (0, 5), "[STATUS]": (0, 1), "[CONTROLS]": (1, 2), "[RULES]": (2, 5)}


def without_zero_settings(model: bytes) -> bytes:
    """The model with each PRV, PSV and FCV that it sets to 0 set a hair above, so that the two differ."""
    lines, section, valves = model.split(b"\n"), None, set()
    for number, line in enumerate(lines):
        if line.lstrip().startswith(b"["):
            section = keyword(line.strip(), *_FIELDS)
        elif section:
            words, (name, setting) = split(line), _FIELDS[section]
            if len(words) <= setting:
                continue
            if section == "[VALVES]" and keyword(words[4], "PRV", "PSV", "FCV"):
                valves.add(words[name])
            is_setting = section != "[RULES]" or keyword(words[3], "SETTING")
            if is_setting and words[name] in valves and to_number(words[setting]) == 0:
                words[setting] = _NEXT_TO_ZERO
                lines[number] = b" ".join(words)
    return b"\n".join(lines)
