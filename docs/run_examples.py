"""Run the examples of the README and the manual, and with --write renew what they show.

A `text` block that comes straight after a `python` or `sh` block holds what that prints, and a
picture that comes straight after either of those is the figure that it drew. Blocks in any other
language are not run, except that a `toml` block must be a model.
"""

import argparse
import io
import re
import shlex
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd

import bayesmix as bm
from bayesmix._cli import main as command_line

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"```(?P<language>python|sh|toml)\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.S,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if EXAMPLE.search(page.read_text("utf-8"))
]


def run(page: Path, write: bool = False) -> int:
    """In the current folder, which gets the files that the examples make. Gives their number."""
    names = {"__name__": "manual"}

    def renewed(example: re.Match[str]) -> str:
        with _printed() as printed:
            _execute(example["language"], example["code"], names)
        output = re.sub(" +\n", "\n", printed.getvalue().strip("\n") + "\n")
        if "FitWarning" in output and "FitWarning" not in (example["output"] or "") and not write:
            raise AssertionError(f"{page.name} doesn't show this warning:\n{output}")
        if example["picture"]:
            assert plt.get_fignums(), f"Nothing was drawn for {example['picture']}."
            path = page.parent / example["picture"] if write else io.BytesIO()
            plt.savefig(path, dpi=100, bbox_inches="tight", metadata={"Software": None})
        plt.close("all")
        if example["output"] is None:
            return example[0]
        start, end = (place - example.start() for place in example.span("output"))
        return example[0][:start] + output + example[0][end:]

    text, count = EXAMPLE.subn(renewed, page.read_text("utf-8"))
    if write:
        page.write_text(text, "utf-8")
    return count


def _execute(language: str, code: str, names: dict[str, object]) -> None:
    if language == "python":
        exec(code, names)
    elif language == "toml":
        Path("example.toml").write_text(code, "utf-8")
        bm.Mixture.from_toml("example.toml")
    else:
        for line in code.splitlines():
            with patch("sys.argv", shlex.split(line, comments=True)):
                try:
                    command_line()
                except SystemExit as stop:
                    assert not stop.code, f"{line} failed."


@contextmanager
def _printed() -> Iterator[io.StringIO]:
    """As in a terminal of 100 columns, with warnings but no progress and no path of a file."""

    def show(message: object, category: type, *_: object) -> None:
        print(textwrap.fill(f"{category.__name__}: {message}", 96))

    with (
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(printed),
        warnings.catch_warnings(action="ignore"),
        patch("bayesmix._algorithms.progress._QUIET_SECONDS", float("inf")),
        pd.option_context("display.width", 100, "display.max_columns", None),
    ):
        warnings.simplefilter("always", bm.FitWarning)
        warnings.showwarning = show
        yield printed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all that have examples")
    parser.add_argument("--write", action="store_true", help="store the outputs and the pictures")
    arguments = parser.parse_args()
    plt.switch_backend("agg")
    for page in [own.resolve() for own in arguments.pages] or PAGES:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            run(page, arguments.write)
        print(page.relative_to(ROOT), flush=True)
