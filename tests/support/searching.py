"""`cluster` as far as its choice of model, and the table on which it is misled in many ways."""

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayesmix._engine.local import open_table
from bayesmix._selection.cluster.answer import Answer
from bayesmix._selection.cluster.request import Request, examined
from bayesmix._selection.cluster.roles import first_model
from bayesmix._selection.cluster.search import search, searched_rows

GROUP = np.arange(400) % 2


def two_groups(rng):
    """`b` has the groups, and `a` has only a long tail."""
    return pd.DataFrame({"a": rng.lognormal(3, 1, 400), "b": rng.normal(50 + 30 * GROUP, 5)})


def searched(data, bar=None):
    """The candidate that is chosen, the reasons, and all the candidates."""
    table, roles, _ = examined(data, Request())
    source = open_table(first_model(roles, 1), table, sampling=True)
    some = searched_rows(source, 0)
    *_, trials = search(some, None, 0, tqdm(disable=True) if bar is None else bar)
    answer = Answer(source, some, 0, False, trials).decided()
    return answer.finalists[0], " ".join(answer.reasons), trials


def labels_of(data):
    return searched(data)[0].z.argmax(axis=1)
