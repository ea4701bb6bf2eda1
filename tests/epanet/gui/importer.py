"""Does to the text of a network what File > Import > Scenario does to a project."""


def sections_of(data):
    found = {}
    for line in data.decode("latin-1").splitlines():
        words = line.partition(";")[0].replace(",", " ").split()
        if words and words[0].startswith("["):
            rows = found.setdefault(words[0], [])
        elif words:
            rows.append(words)
    return found


def imported(network, scenario):
    project, changes = sections_of(network), sections_of(scenario)
    project.pop("[END]", None)
    pipes = {row[0]: row for row in project["[PIPES]"]}
    for section, field in (("[DIAMETERS]", 4), ("[ROUGHNESS]", 5)):
        for name, value in changes.pop(section):
            pipes[name][field] = value
    demands = changes.pop("[DEMANDS]", [])
    kept = [row for row in project.get("[DEMANDS]", []) if row[0] not in {row[0] for row in demands}]
    project["[DEMANDS]"] = kept + demands
    assert changes.keys() <= {"[CONTROLS]", "[RULES]"}
    lines = (line for name, rows in (project | changes).items() for line in (name, *map(" ".join, rows)))
    return "\n".join(lines).encode("latin-1") + b"\n"
