"""The programs that stay in memory: those used last, as far as there is room.

XLA maps each kernel into memory by itself, so a sampler takes thousands of mappings. Linux allows a
process 65,530 by default, and XLA crashes when they run out, which twenty models can bring about.
"""

import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesmix._engine.programs import Program, Signature, program_for

_MOST = 200
_FEWEST = 16  # one run's worth, or it would fetch a program anew at every step


@dataclass
class _Slot:
    """Threads that need the same program wait for the first of them to get it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    program: Program | None = None


_slots: OrderedDict[Signature, _Slot] = OrderedDict()
_lock = threading.Lock()


def program(signature: Signature, leaves: list[Any]) -> Program:
    slot = _slot(signature)
    with slot.lock:
        slot.program = slot.program or program_for(signature, leaves)
        return slot.program


def forget() -> None:
    with _lock:
        _slots.clear()


def _slot(signature: Signature) -> _Slot:
    with _lock:
        if (slot := _slots.get(signature)) is not None:
            _slots.move_to_end(signature)
            return slot
        while len(_slots) >= _MOST or (len(_slots) >= _FEWEST and _mappings_are_scarce()):
            _slots.popitem(last=False)
        return _slots.setdefault(signature, _Slot())


def _mappings_are_scarce() -> bool:
    """Half are left for the programs in use, and for the rest of the process."""
    with suppress(OSError):  # only Linux has these files, and this limit
        return _mappings() > _mappings_allowed() // 2
    return False


def _mappings() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def _mappings_allowed() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text())
