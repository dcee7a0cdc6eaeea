"""Compiled programs, kept between runs. Only the command line does this: it owns its process."""

import os
from pathlib import Path

import jax
from platformdirs import user_cache_path

from bayesmix._errors import DataError
from bayesmix._files.write import ensure_writable


def enable() -> None:
    """In the folder that BAYESMIX_CACHE names, or else the user's cache. Empty turns it off."""
    chosen = os.environ.get("BAYESMIX_CACHE", str(user_cache_path("bayesmix")))
    if not chosen:
        return
    try:
        ensure_writable(Path(chosen))
    except DataError:
        return  # a run without a cache is only slower
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
