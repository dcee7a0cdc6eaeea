"""Telling a broken library from a bad file."""

from collections.abc import Callable


def require_working(libraries: str, round_trip: Callable[[], object]) -> None:
    """Before a file is blamed, the libraries must show that they can read a good one."""
    try:
        round_trip()
    except Exception as error:
        raise ImportError(
            f"The installation of {libraries} is broken ({type(error).__name__}: {error}). "
            f"The file is not at fault. Run: pip install --force-reinstall {libraries}"
        ) from error
