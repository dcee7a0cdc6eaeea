"""What `cluster` chose, as plain values for a saved result's header."""

from typing import Any

import pandas as pd

from bayesmix._analysis.description import Trait
from bayesmix._findings.roles import ColumnChoice, Role
from bayesmix._results.choices import Choices
from bayesmix._results.comparison import Comparison


def encoded(choices: Choices) -> dict[str, Any]:
    return {
        "columns": [choice._asdict() for choice in choices.columns],
        "criterion": choices.comparison.criterion,
        "candidates": choices.comparison.table.to_dict("list"),
        "reasons": choices.reasons,
        "further": [trait._asdict() for trait in choices.further],
    }


def decoded(plain: dict[str, Any]) -> Choices:
    return Choices(
        tuple(ColumnChoice(**own | {"role": Role(own["role"])}) for own in plain["columns"]),
        Comparison(pd.DataFrame(plain["candidates"]), plain["criterion"]),
        tuple(plain["reasons"]),
        tuple(Trait(**own) for own in plain["further"]),
    )
