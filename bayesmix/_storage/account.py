"""What `cluster` chose, as plain values for a saved result's header."""

from typing import Any

import pandas as pd

from bayesmix._analysis.description import Trait
from bayesmix._findings.roles import ColumnChoice, Role
from bayesmix._runs.account import Account
from bayesmix._runs.comparison import Comparison


def encoded(account: Account) -> dict[str, Any]:
    return {
        "columns": [choice._asdict() for choice in account.columns],
        "criterion": account.comparison.criterion,
        "candidates": account.comparison.table.to_dict("list"),
        "reasons": account.reasons,
        "further": [trait._asdict() for trait in account.further],
    }


def decoded(plain: dict[str, Any]) -> Account:
    return Account(
        tuple(ColumnChoice(**own | {"role": Role(own["role"])}) for own in plain["columns"]),
        Comparison(pd.DataFrame(plain["candidates"]), plain["criterion"]),
        tuple(plain["reasons"]),
        tuple(Trait(**own) for own in plain["further"]),
    )
