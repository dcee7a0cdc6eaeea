"""The family that docs/architecture.md builds, taken from that page so that the page is tested."""

import re
from pathlib import Path

import bayesmix as bm

_page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
_scope = {"bm": bm, "__name__": "manual"}
exec(next(b for b in re.findall(r"```python\n(.*?)```", _page, re.S) if "class Geo" in b), _scope)
Geometric = _scope["Geometric"]
