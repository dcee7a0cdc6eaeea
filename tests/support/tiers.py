"""Which cases of a test run in `make test`, which in the rest of CI, and which only on request."""

import pytest


def tiered(cases, quick=(), slow=()):
    """Each kind of model compiles for seconds, so CI takes a few cases and leaves the others."""
    marks = dict.fromkeys(quick, ()) | dict.fromkeys(slow, pytest.mark.slow)
    assert set(marks) <= set(cases)
    return [pytest.param(case, marks=marks.get(case, pytest.mark.exhaustive)) for case in cases]
