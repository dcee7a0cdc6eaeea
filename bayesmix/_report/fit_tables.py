"""The sections on how well the clusters hold: classification, residuals, and the prior's part."""

from bayesmix._analysis.sensitivity import NOTABLE
from bayesmix._errors import ModelError
from bayesmix._findings.wording import counted
from bayesmix._model.structure import k_varies
from bayesmix._report.parts import Cell, HtmlTable, Section
from bayesmix._report.pictures import cluster_cell
from bayesmix._report.wording import fixed, names, sentences
from bayesmix._results.posterior import Posterior
from bayesmix._results.priors import CLUSTERS, COASSIGNMENT, sensitivities
from bayesmix._results.result import Result
from bayesmix.plot._style import shortened

# These were set by hand, to keep a page short and to make it in a few seconds.
_MOST_CLUSTERS, _MOST_PAIRS, _REPLICATES = 12, 8, 99
_MOST_CELLS, _MOST_COLUMNS, _MOST_PARAMETERS = 40_000, 30, 2000

_LEAST_SHIFT, _MOST_SHIFT = 0.01, 0.5


def classification_section(result: Result) -> list[Section]:
    if not 1 < (k := result._clusters.k) <= _MOST_CLUSTERS:
        return []
    heads = [cluster_cell(name, j) for j, name in enumerate(result._components)]
    rows: list[list[Cell | str]] = [
        [
            head,
            *(fixed(p, 3) for p in own[:k]),
            fixed(own[k], 0),
            fixed(own[k + 1], 3),
            _odds(own[-1]),
        ]
        for head, own in zip(heads, result.classification().to_numpy(), strict=True)
    ]
    things = result._things
    caption = sentences(
        f"The mean probability of each cluster, among the {things} whose likeliest is on the left.",
        "The odds are those of a correct classification, over those of a guess by the shares.",
        "A diagonal of 0.7 or more and odds of 5 or more are usually thought good.",
    )
    head: list[Cell | str] = ["Likeliest", *heads, things.capitalize(), "Share", "Odds"]
    return [Section("Classification", [HtmlTable(head, rows, caption)])]


def _odds(value: float) -> str:
    return "over 1,000" if value > 1000 else fixed(value, 1)


def residuals_section(result: Result) -> list[Section]:
    """A model of one correlated block has a parameter for every pair, and so needs none."""
    rows, blocks = result._rows, result._ensemble.params.blocks
    width, title = sum(cells.shape[1] for cells in rows.blocks), "Dependence within clusters"
    if (
        width < 2
        or (len(blocks) == 1 and "covariance" in blocks[0])
        or (rows.frequencies % 1).any()
    ):
        return []
    if width > _MOST_COLUMNS or width * rows.frequencies.sum() > _MOST_CELLS:
        why = "For a table this large, the test of each pair of columns is left to residuals()."
        return [Section(title, [why])]
    table = result.residuals(replicates=_REPLICATES)
    count, shown = (table["p_value"] <= 0.05).sum(), table.head(_MOST_PAIRS)
    intro = sentences(
        "Do two columns go together more than the clusters explain?",
        f"{count:,} of {counted(len(table), 'pair')} {'has' if count == 1 else 'have'} a p-value",
        f"of 0.05 or less, by {_REPLICATES} simulated tables. One in twenty may do so by chance.",
        "For a pair that stands out, try one more cluster, or model the pair together."
        if count
        else "",
    )
    lines: list[list[Cell | str]] = [
        [
            f"{shortened(a, 32)} and {shortened(b, 32)}",
            fixed(size, 1),
            fixed(df, 0),
            Cell(fixed(p, 2), marked=p <= 0.05),
        ]
        for (a, b), (size, df, p) in zip(shown.index, shown.to_numpy(), strict=True)
    ]
    caption = "The worst pairs." if len(shown) < len(table) else ""
    return [Section(title, [intro, HtmlTable(["Pair", "Statistic", "df", "p"], lines, caption)])]


def sensitivity_section(post: Posterior) -> list[Section]:
    size = (
        sum(own[0, 0].size for own in post._draws.arrays.values())
        * post._clusters.k
        / post._ensemble.k
    )
    if size > _MOST_PARAMETERS or not post._assessment.converged:
        return []
    try:
        table = sensitivities(post, post._stats, None, 1.01)
    except ModelError:  # a result of format 1 lacks the order of its sticks
        return []
    title, prior = "Sensitivity to the prior", table["prior"]
    if "prior" in table.attrs["unreliable"]:
        why = "Reweighting these draws can't tell. Fit the model again under another prior."
        return [Section(title, [why])]
    parameters = prior.drop([COASSIGNMENT, CLUSTERS]).sort_values(ascending=False)
    notable = parameters.index[parameters >= NOTABLE].tolist()
    of_count = f", and the probability of a number of clusters by {_shift(prior[CLUSTERS])}"
    of_count = of_count if k_varies(post.model) or prior[CLUSTERS] >= _LEAST_SHIFT else ""
    line = sentences(
        "Judging by a slight change in the prior's strength, one twice as strong would move a",
        f"co-assignment by {_shift(prior[COASSIGNMENT])}{of_count}.",
        f"The prior has a notable hold on {names(notable, 4, 48)}."
        if notable
        else "It has no notable hold on any parameter.",
        "sensitivity() has each figure.",
    )
    return [Section(title, [line])]


def _shift(slope: float) -> str:
    """A steep slope can't last for a whole doubling, since a probability ends at 0 and 1."""
    if slope < _LEAST_SHIFT:
        return f"less than {_LEAST_SHIFT}"
    return "a great deal" if slope > _MOST_SHIFT else f"up to about {fixed(slope, 2)}"
