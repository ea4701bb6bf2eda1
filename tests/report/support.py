import json
import re

QUICK = {"workers": 1, "time_limit": 2, "bound": 0}
AWKWARD_NETWORK = """[TITLE]
</script><b>Town</b> & {{ co }}
[JUNCTIONS]
<b>x</b> 10 20
007 12 15
</script> 18 25
[RESERVOIRS]
<i>R 60
[PIPES]
@main <i>R <b>x</b> 900 100 130
=1+1 <b>x</b> 007 700 300 130
007 007 </script> 1100 300 130
[OPTIONS]
UNITS LPS
[END]
"""


def write_catalog(path, unit, sizes):
    scale = 25.4 if unit == "in" else 1
    rows = (f"{size},{12 + 0.008 * (size * scale) ** 1.5:.2f}" for size in sizes)
    path.write_text("\n".join([f"diameter_{unit},cost_per_m", *rows]))
    return path


def embedded(path):
    """The maps of a report, and its figures."""
    blocks = re.findall(r'<script type="application/json">(.*?)</script>', path.read_text("utf-8"))
    data = list(map(json.loads, blocks))
    return next((part for part in data if isinstance(part, list)), []), [p for p in data if "layout" in p]
