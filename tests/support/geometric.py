"""The family that the manual builds, taken from its page so that the page is tested."""

import re
from pathlib import Path

_page = (Path(__file__).parents[2] / "docs/guides/own-family.md").read_text()
_code = re.search(r"```python\n(.*?)\ntries = ", _page, re.S)[1]
exec(_code, _scope := {"__name__": "manual"})
Geometric = _scope["Geometric"]
