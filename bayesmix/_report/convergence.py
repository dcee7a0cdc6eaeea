"""The sections on the run itself: a sampler's chains, or EM's progress."""

from functools import partial

import numpy as np
import pandas as pd

from bayesmix import plot
from bayesmix._analysis.diagnostics import LEAST_ESS, MOST_R_HAT
from bayesmix._findings.finding import OF_THE_COURSE
from bayesmix._findings.wording import all_in_words, counted
from bayesmix._report.parts import Cell, Folded, Gallery, HtmlTable, Part, Picture, Section
from bayesmix._report.pictures import picture
from bayesmix._report.wording import fixed, number, sentences
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix.plot._style import shortened

_MOST_TRACES = 3
_MOST_LINES = 8


def chains_section(post: Posterior) -> Section:
    table = _worst_first(post._assessment.table)
    traced = list(dict.fromkeys(["log_likelihood", *table.index]))[:_MOST_TRACES]
    caption = sentences(
        "The log-likelihood, and the quantities that mix most slowly.",
        "Chains that have mixed overlap in the trace, and have flat histograms of ranks."
        if post._shape[0] > 1
        else "There are no rank plots, since they compare chains.",
    )
    course = all_in_words(f for f in post._assessment.findings if f.kind in OF_THE_COURSE)
    parts: list[Part] = [sentences(*course)] if course else []
    parts.append(Gallery([p for name in traced for p in _pictures(post, name)], caption))
    if table["ess_bulk"].isna().all():
        return Section("Convergence", [*parts, "There are too few draws for R-hat, ESS or MCSE."])
    limits = (
        f"R-hat should be at most {MOST_R_HAT}, and each effective sample size (ESS) at least "
        f"{LEAST_ESS}. MCSE is the Monte Carlo standard error of the posterior mean."
    )
    cut = f"The {_MOST_LINES} quantities that mix most slowly." if len(table) > _MOST_LINES else ""
    parts.append(_statistics(table.head(_MOST_LINES), sentences(cut, limits)))
    if cut:
        parts.append(Folded(f"All {len(table):,} quantities", _statistics(post._assessment.table)))
    return Section("Convergence", parts)


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """By R-hat where it is too high, and then by effective sample size."""
    excess = np.where(table["r_hat"] > MOST_R_HAT, table["r_hat"], 0)
    return table.iloc[np.lexsort((table[["ess_bulk", "ess_tail"]].min(axis=1), -excess))]


def _pictures(post: Posterior, quantity: str) -> list[Picture]:
    name, chains = shortened(quantity, 80), post._shape[0]
    trace = picture(
        f"Trace plot of {name}", partial(plot.trace, post, quantity), 2.4, legend=1 < chains <= 8
    )
    if chains == 1:
        return [trace]
    return [trace, picture(f"Rank plot of {name}", partial(plot.rank, post, quantity), 2.4)]


def _statistics(table: pd.DataFrame, caption: str = "") -> HtmlTable:
    rows: list[list[Cell | str]] = [
        [
            shortened(row.Index, 80),
            Cell(fixed(row.r_hat, 3), marked=row.r_hat > MOST_R_HAT),
            Cell(fixed(row.ess_bulk, 0), marked=row.ess_bulk < LEAST_ESS),
            Cell(fixed(row.ess_tail, 0), marked=row.ess_tail < LEAST_ESS),
            number(row.mcse_mean, scale=row.mcse_mean),
        ]
        for row in table.itertuples()
    ]
    return HtmlTable(["Quantity", "R-hat", "Bulk ESS", "Tail ESS", "MCSE"], rows, caption)


def em_section(fit: Fit) -> Section:
    progress = picture(
        "The log-likelihood, objective and bound by iteration",
        partial(plot.history, fit),
        legend=True,
    )
    caption = (
        f"The best start, over its {counted(len(fit.history), 'iteration')}. The objective is the "
        "log-likelihood plus any log prior. It should never fall, and the bound should meet it."
    )
    criteria = (fixed(value, 2) for value in (fit.log_likelihood, fit.bic, fit.aic, fit.icl))
    table = HtmlTable(
        ["Free parameters", "Log-likelihood", "BIC", "AIC", "ICL"],
        [[f"{fit.n_parameters:,}", *criteria]],
        "For BIC, AIC and ICL, lower is better.",
    )
    return Section("Convergence", [Gallery([progress], caption), table])
