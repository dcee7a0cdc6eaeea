"""Run the notebooks from top to bottom with this interpreter, and fail on any error."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
CELL_SECONDS = 1800
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
# Runs before the first cell. Python's own format would put a file's path in each warning.
SETUP = """
import warnings
warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\\n"
"""
# A progress bar draws each of its states, and at last a blank, after a carriage return.
PROGRESS = re.compile(r"\r[^\n]*\r")


def run(notebook: nbformat.NotebookNode) -> None:
    """Fill in the outputs. The kernel's own files go in a temporary folder."""
    with tempfile.TemporaryDirectory() as scratch:
        # With no folders to search, "python3" is ipykernel under the running interpreter.
        manager = AsyncKernelManager(
            kernel_name="python3",
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            connection_file=str(Path(scratch, "kernel.json")),
            transport="ipc" if os.name == "posix" else "tcp",
        )
        environment = os.environ | {
            "IPYTHONDIR": scratch,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        }
        client = NotebookClient(
            notebook,
            km=manager,
            timeout=CELL_SECONDS,
            record_timing=False,
            extra_arguments=[f"--IPKernelApp.exec_lines={[SETUP]!r}"],
        )
        client.execute(cwd=str(FOLDER), env=environment, cleanup_kc=True)


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Drop what depends on the machine or its speed, so that a rerun changes only results."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if cell.cell_type != "code":
            continue
        streams, others = {}, []
        for output in cell.outputs:
            if output.output_type != "stream":
                others.append(output)
            elif output.name in streams:
                streams[output.name].text += output.text
            else:
                streams[output.name] = output
        if "stderr" in streams:
            streams["stderr"].text = PROGRESS.sub("", streams["stderr"].text)
        ordered = [streams[name] for name in ("stderr", "stdout") if name in streams]
        cell.outputs = [output for output in ordered if output.text.strip()] + others


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="the notebooks; by default, all")
    parser.add_argument("--write", action="store_true", help="store the outputs in the notebooks")
    arguments = parser.parse_args()

    paths = arguments.paths or sorted(FOLDER.glob("*.ipynb"))
    if not paths:
        parser.error("found no notebooks")

    failed = False
    for path in paths:
        start = time.perf_counter()
        notebook = nbformat.read(path, as_version=4)
        try:
            run(notebook)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{path.name} failed:\n{error}", file=sys.stderr)
            failed = True
            continue
        if arguments.write:
            tidy(notebook)
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
