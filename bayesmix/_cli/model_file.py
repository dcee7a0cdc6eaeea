"""The model that `cluster` chose, as a file to read, edit and fit again."""

import textwrap
from pathlib import Path

from bayesmix._files.write import replacing
from bayesmix._findings.roles import MODELLED, in_sentences
from bayesmix._model.mixture import as_document
from bayesmix._report.model import compact_toml
from bayesmix._runs.run import Run


def write_model(run: Run, path: Path) -> None:
    """Priors and levels are left to their defaults, which give the same ones on the same table."""
    assert run.account is not None
    columns, model = run.account.columns, run.model
    document = as_document(model)
    parts = [
        _comment(
            "Chosen by bayesmix cluster. To fit it again: bayesmix fit DATA --model model.toml"
        ),
        *map(_comment, in_sentences(choice for choice in columns if choice.role not in MODELLED)),
        "\n",
        *map(_comment, run.account.reasons),
        compact_toml({name: document[name] for name in ("format", "k")}),
    ]
    for block, table in zip(model.blocks, document["blocks"], strict=True):
        own = in_sentences(choice for choice in columns if choice.name in block.columns)
        bare = {key: value for key, value in table.items() if key not in ("prior", "levels")}
        parts += ["\n\n", *map(_comment, own), "[[blocks]]\n", compact_toml(bare)]
    with replacing(path) as temporary:
        temporary.write_text("".join(parts) + "\n", encoding="utf-8")


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 98))
