"""The sections on what was fitted, and on how to fit it again."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import tomli_w

from bayesmix._contract.block import Block
from bayesmix._contract.distribution import distribution_of
from bayesmix._findings.wording import counted
from bayesmix._model.logit import Logit
from bayesmix._model.mixture import as_document
from bayesmix._priors.arguments import Declaration
from bayesmix._priors.distributions import Dirichlet, StickBreaking, UnknownK
from bayesmix._report.parts import Code, Folded, HtmlTable, Section
from bayesmix._report.wording import names, number, sentences
from bayesmix._results.result import Result
from bayesmix._types import Flags

_MOST_BLOCKS = 20
_MOST_NAMES = 20
_MOST_VALUES = 1500
_KEPT_IN_A_LIST = 6
_MOST_OPEN_LINES = 32


def model_section(result: Result) -> Section:
    model = result.model
    blocks = HtmlTable(
        ["Family", "Columns", "Prior"],
        [
            [_family(b), names(b.columns, _MOST_NAMES, 80), _prior(b)]
            for b in model.blocks[:_MOST_BLOCKS]
        ],
        f"The first {_MOST_BLOCKS} blocks." if len(model.blocks) > _MOST_BLOCKS else "",
        numeric=False,
    )
    toml, whole = as_toml(as_document(model))
    scales = {name for block in model.blocks for name in distribution_of(block).scales.names}
    about = sentences(
        "The priors are in the data's units, with any defaults filled in.",
        "A logged column's is on the log scale." if "log" in scales else "",
        "Under asinh, it is for asinh((x - centre) / width)." if "asinh" in scales else "",
        "Maximum likelihood makes no use of them." if "MLE" in result._record.method else "",
        "Mixture.from_toml reads this text as it stands."
        if whole
        else "Long lists are cut short here; result.model.to_toml(path) writes them whole.",
    )
    is_short = toml.count("\n") <= _MOST_OPEN_LINES
    code = Code(toml) if is_short else Folded("The model and its priors, as TOML", Code(toml))
    intro = sentences(_components(result), _rows(result))
    return Section("Model", [intro, blocks, about, code])


def provenance_section(result: Result) -> Section:
    record = result._record
    facts = {"seed": str(record.seed), **record.versions}
    return Section(
        "Reproducing it",
        [
            "This call made the result, from the model above and the same data.",
            Code(record.call or "# The call was not recorded."),
            HtmlTable(list(facts), [list(facts.values())], numeric=False),
        ],
    )


def _components(result: Result) -> str:
    model = result.model
    if isinstance(model.k, UnknownK):
        size = f"an unknown number of components, at most {model.k.max}"
    elif isinstance(model.weights, StickBreaking):
        size = f"up to {counted(model.k, 'component')}, with stick-breaking weights"
    elif isinstance(model.weights, Logit):
        given = names(model.weights.given, _MOST_NAMES, 80)
        size = f"{counted(model.k, 'component')}, with weights that depend on {given}"
    else:
        weights = "a Dirichlet prior on the" if isinstance(model.weights, Dirichlet) else "fixed"
        size = f"{counted(model.k, 'component')}, with {weights} weights"
    blocks = " Its blocks are independent within a cluster." if len(model.blocks) > 1 else ""
    unit = "" if model.unit is None else f" Rows with the same {model.unit} share a cluster."
    noise = " One more is noise, which is uniform over the table's range." if model.noise else ""
    return f"A mixture of {size}.{noise}{blocks}{unit}"


def _rows(result: Result) -> str:
    if (data := result._data) is None:
        return ""
    unweighted = replace(data, weights=None).without_blanks()
    is_weighted = (data.frequencies != unweighted.frequencies).any()
    missing = sum(int(np.isnan(cells).sum()) for cells in data.counted().blocks)
    labelled = int((data.classes >= 0).sum())
    total = float(data.frequencies.sum())
    weight = f"{total:,.0f}" if total.is_integer() else number(total)
    return sentences(
        f"Missing cells, which are integrated out: {missing:,}." if missing else "",
        f"Rows with a known class: {labelled:,}." if labelled else "",
        f"The rows have weights, which sum to {weight}." if is_weighted else "",
    )


def _family(block: Block) -> str:
    own = distribution_of(block)
    facts = [*own.details, *_some("logs of", block, own.scales.logged)]
    facts += _some("asinh of", block, own.scales.has_asinh)
    facts += _some("zeros apart in", block, (own.piles.values == 0).any(axis=0))
    facts += _some("piles apart in", block, (np.abs(own.piles.values) > 0).any(axis=0))
    facts += _some("a set resolution in", block, own.resolution > 0)
    facts += [
        f"{names(list(own), _MOST_NAMES, 80)} fixed in {name}" for name, own in block._fixed.items()
    ]
    return ", ".join(filter(None, [type(block).__name__, "; ".join(facts)]))


def _some(words: str, block: Block, flags: Flags) -> list[str]:
    columns = list(compress(block.columns, flags))
    listed = "all columns" if len(flags) > 1 and flags.all() else names(columns, _MOST_NAMES, 80)
    return [f"{words} {listed}"] if columns else []


def _prior(block: Block) -> str:
    parts = block.prior.values() if isinstance(block.prior, Mapping) else [block.prior]
    kinds = [
        own["distribution"] if isinstance(own, Mapping) else type(own).__name__
        for own in parts
        if isinstance(own, Declaration | Mapping)
    ]
    return " and ".join(kinds) or "its own"


def as_toml(document: dict[str, Any]) -> tuple[str, bool]:
    """The text, and whether it is whole."""
    whole = _size(document) <= _MOST_VALUES
    return compact_toml(document if whole else _cut(document)), whole


def compact_toml(document: dict[str, Any]) -> str:
    """With lists on one line, where tomli_w gives each value its own."""
    innermost = re.compile(r"\[\n((?: +[^ \[\]{].*,\n)+) *\]")

    def joined(match: re.Match[str]) -> str:
        values = " ".join(line.strip(" ") for line in match[1][:-1].split("\n"))
        return f"[{values[:-1]}]"

    return innermost.sub(joined, tomli_w.dumps(document)).strip()


def _size(value: Any) -> int:
    parts = list(value.values()) if isinstance(value, dict) else value
    return sum(map(_size, parts)) if isinstance(parts, list) else 1


def _cut(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _cut(part) for name, part in value.items()}
    if not isinstance(value, list):
        return value
    kept, rest = [_cut(part) for part in value[:_KEPT_IN_A_LIST]], len(value) - _KEPT_IN_A_LIST
    return [*kept, f"and {rest:,} more"] if rest > 0 else kept
