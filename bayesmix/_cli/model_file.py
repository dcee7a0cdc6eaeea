"""The model that `cluster` chose, as a file to read, edit and fit again."""

import textwrap
from contextlib import suppress
from pathlib import Path

from bayesmix._files.write import replacing
from bayesmix._findings.roles import MODELLED, in_sentences
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import as_document
from bayesmix._report.model import compact_toml
from bayesmix._results.result import Result
from bayesmix._storage.contents import load

_OPENING = "Chosen by bayesmix cluster. To fit it again: bayesmix fit DATA --model model.toml"
_ON_MISSING = "These values are taken as missing. Delete any that is real."


def write_model(result: Result, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_text(_as_text(result), encoding="utf-8")


def is_model_of(saved: Path, path: Path) -> bool:
    """Whether `cluster` wrote the file beside that result, and nobody has edited it since."""
    with suppress(OSError, ValueError):
        if path.is_file() and _OPENING in (text := path.read_text("utf-8")):
            result = load(saved)
            return result._choices is not None and text == _as_text(result)
    return False


def _as_text(result: Result) -> str:
    """Priors and levels are left to their defaults, which give the same ones on the same table."""
    assert result._choices is not None
    columns, model = result._choices.columns, result.model
    document = as_document(model)
    parts = [
        _comment(_OPENING),
        *map(_comment, in_sentences(choice for choice in columns if choice.role not in MODELLED)),
        "\n",
        *map(_comment, result._choices.reasons),
        compact_toml(
            {name: document[name] for name in ("format", "k", "unit") if name in document}
        ),
    ]
    if isinstance(model.weights, Logit):
        parts += [
            "\n\n",
            compact_toml({"weights": {"type": "Logit", "given": [*model.weights.given]}}),
        ]
    if model.missing:
        parts += ["\n\n", _comment(_ON_MISSING), compact_toml({"missing": document["missing"]})]
    for block, table in zip(model.blocks, document["blocks"], strict=True):
        own = in_sentences(choice for choice in columns if choice.name in block.columns)
        bare = {key: value for key, value in table.items() if key not in ("prior", "levels")}
        parts += ["\n\n", *map(_comment, own), compact_toml({"blocks": [bare]})]
    return "".join(parts) + "\n"


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 98))
