"""Which tests are quick, and which of the long ones a commit's run of CI takes."""

import functools
import math
import subprocess
from pathlib import Path

import pytest

# A long test takes 30 s or so with its compiling, so these add a minute and a half on 2 cores.
MOST_IN_A_SLICE = 6


def tiered(cases, quick=(), slow=(), always=()):
    """Each kind of model compiles for seconds, so few cases are quick. The others come round in
    the slices, but for those that are `always` in them."""
    marks = dict.fromkeys(quick, ()) | dict.fromkeys(slow, pytest.mark.slow)
    marks |= dict.fromkeys(always, (pytest.mark.slow, pytest.mark.in_every_slice))
    assert set(marks) <= set(cases)
    return [pytest.param(case, marks=marks.get(case, pytest.mark.exhaustive)) for case in cases]


@functools.cache
def tree_of(commit):
    """The hash of its files, so that rewording a commit doesn't change which tests it meets."""
    command = ["git", "rev-parse", "--verify", "--quiet", f"{commit}^{{tree}}"]
    try:
        return subprocess.check_output(command, cwd=Path(__file__).parent, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        if commit != "HEAD":
            raise pytest.UsageError(f"--commit {commit} is not known to git.") from None
        return "0"  # outside a checkout


def seed_of(commit):
    return int(tree_of(commit)[:12], 16)


def outside_the_slice(items, seed):
    """The long tests are dealt round like cards, so each slice has some of every file's."""
    dealt = [
        item
        for item in items
        if (item.get_closest_marker("slow") or item.get_closest_marker("exhaustive"))
        and not item.get_closest_marker("in_every_slice")
    ]
    count = math.ceil(len(dealt) / MOST_IN_A_SLICE)
    return {item for place, item in enumerate(dealt) if place % count != seed % count}
