"""Heavy tails, skew and zeros: the right family finds the groups, and the wrong one is told so."""

import numpy as np
import pandas as pd
import pytest
from measurements import customers, log_joint, t_groups
from results import warnings_from
from sklearn.metrics import adjusted_rand_score

import bayesmix as bm
from bayesmix._findings.wording import all_in_words
from bayesmix._report.replicates import predictive_check

pytestmark = pytest.mark.filterwarnings("ignore:Column .* far outside:bayesmix.FitWarning")
TRUE_CUSTOMERS = {
    "weights": [0.5, 0.5],
    "mean": [[30, 3], [50, 4]],
    "scale": 2 * [[[25, 1.5], [1.5, 0.25]]],
    "df": [3, 3],
    "zero_probability": [[0.4], [0.1]],
}


@pytest.mark.parametrize("method", ["mle", "map", "gibbs"])
@pytest.mark.slow
def test_two_groups_with_heavy_tails(method, rng):
    (x, truth), model = t_groups(rng, n=500), bm.Mixture(bm.StudentT(), k=2)
    result = bm.gibbs(model, x) if method == "gibbs" else bm.em(model, x, objective=method)
    assert (result.diagnose() if method == "gibbs" else result).converged
    assert adjusted_rand_score(truth, result.predict()) > 0.9


@pytest.mark.slow
def test_bic_prefers_two_t_components_to_any_number_of_gaussians(rng):
    x = t_groups(rng, n=500)[0]
    heavy, plain = (
        warnings_from(lambda block=block: bm.select(bm.Mixture(block, k=1), x, criterion="bic"))[0]
        for block in (bm.StudentT(), bm.Gaussian())
    )
    assert heavy.best.model.k == 2
    assert heavy.best.bic < plain.table["bic"][~plain.table["collapsed"]].min()


@pytest.mark.exhaustive
@pytest.mark.parametrize("k", [bm.UnknownK(8), 6])
def test_the_number_of_groups_is_found_by_sampling(k, rng):
    frame, truth = customers(rng, df=3)
    weights = bm.StickBreaking(0.5) if k == 6 else bm.Dirichlet(1.0)
    model = bm.Mixture(bm.StudentT(log="spend", zeros="spend"), k=k, weights=weights)
    post, _ = warnings_from(lambda: bm.gibbs(model, frame))
    assert post.partition()["cluster"].value_counts().iloc[:2].sum() > 0.97 * len(truth)
    # The groups overlap, so even the true parameters score from 0.68 to 0.82, by the table drawn.
    known = log_joint(TRUE_CUSTOMERS, frame, log=[1], zeros=[1]).argmax(axis=1)
    found, best = (adjusted_rand_score(truth, own) for own in (post.partition()["cluster"], known))
    assert best > 0.65 and found > best - 0.07  # about 6 rows of the 300


@pytest.mark.slow
def test_a_pile_of_zeros_beside_two_groups(rng):
    x = np.concatenate([np.zeros(300), rng.normal(10, 1.5, 350), rng.normal(20, 1.5, 350)])
    _, said = warnings_from(lambda: bm.em(bm.Mixture(bm.Gaussian(), k=3), x))
    assert "zeros=[0]" in said
    model = bm.Mixture(bm.Gaussian(zeros=True), k=1)
    best = bm.select(model, x, k=range(1, 5), criterion="bic").best
    np.testing.assert_allclose(np.sort(best.params["mean"], axis=None), [10, 20], atol=0.3)


def advice(block, data, k):
    run = warnings_from(lambda: bm.em(bm.Mixture(block, k=k), data))[0]
    return " ".join(all_in_words(predictive_check(run, run._data).shapes))


def beside_a_plain_column(rng, cells):
    return pd.DataFrame({"plain": rng.normal(size=len(cells)), "odd": cells})


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.slow_but_for("-2$")
def test_the_check_names_the_column_and_the_option(k, rng):
    # With a third as many rows, one sample of t(2) in ten or so has too few outliers to show.
    gaussian, groups = bm.Gaussian(covariance="diag"), 8 * (np.arange(2000) % 2)
    skewed = rng.lognormal(3, 1, 2000)
    for cells, words in [
        (rng.standard_t(2, 2000) + groups, "Column 'odd' has heavier tails"),
        (skewed, "by log=['odd']."),
        (skewed * (groups > 0), "by log=['odd'], with zeros=['odd']"),
        (rng.normal(10, 2, 2000) * (groups > 0), "by zeros=['odd']"),
    ]:
        said = advice(gaussian, beside_a_plain_column(rng, cells), k)
        assert words in said and "plain" not in said


def test_the_check_is_silent_where_the_family_suits(rng, faithful):
    assert not advice(bm.Gaussian(), faithful, 2)
    assert not advice(bm.Gaussian(), t_groups(rng, df=np.inf)[0] + 10, 2)
    assert not advice(bm.StudentT(), t_groups(rng)[0], 2)
    assert not advice(bm.Gaussian(log="spend", zeros="spend"), customers(rng)[0], 2)
