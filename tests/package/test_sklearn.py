from pathlib import Path

import numpy as np
import pytest
from oracles import agreement, two_clouds
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from bayesmix.sklearn import BayesianMixture


@pytest.mark.filterwarnings(
    "ignore::bayesmix.FitWarning", "ignore::sklearn.exceptions.SkipTestWarning"
)
@pytest.mark.slow
def test_the_estimator_checks_pass():
    statuses = [check["status"] for check in check_estimator(BayesianMixture())]
    assert statuses.count("passed") > 35


@pytest.mark.parametrize("method", ["map", "gibbs"])
@pytest.mark.slow_but_for("map")
def test_a_pipeline_in_a_grid_search(method):
    x, truth = two_clouds()
    pipeline = make_pipeline(StandardScaler(), BayesianMixture(method=method))
    grid = {"bayesianmixture__n_components": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=KFold(2, shuffle=True, random_state=0)).fit(x)
    assert agreement(search.predict(x), truth) == 1
    assert search.best_estimator_[-1].covariances_.shape == (2, 2, 2)


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_constant_feature_keeps_its_place():
    x = np.insert(two_clouds()[0], 1, 7.0, axis=1)
    np.testing.assert_allclose(BayesianMixture(2).fit(x).means_, [[0, 7, 0], [6, 7, 6]], atol=0.2)


def test_rows_are_named_by_position_and_the_manual_says_so(faithful):
    shuffled = faithful.sample(frac=1, random_state=0)
    result = BayesianMixture(2).fit(shuffled).result_
    assert result.predict().index.tolist() == list(range(272))
    assert result.predict().tolist() == result.predict(shuffled.to_numpy()).tolist()
    manual = (Path(__file__).parents[2] / "docs" / "migrating.md").read_text()
    assert "by position" in manual
    assert "by position" in BayesianMixture.__doc__


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(("usual", "other"), [(7.0, 99.0), (7.0, -99.0), (np.nan, 99.0)])
def test_rows_of_weight_zero_do_not_set_a_constant_feature(usual, other):
    x = np.insert(two_clouds()[0], 1, usual, axis=1)
    x[:5, 1], weights = other, np.arange(len(x)) >= 5
    weighted, without = (
        BayesianMixture(2).fit(x, sample_weight=weights),
        BayesianMixture(2).fit(x[5:]),
    )
    np.testing.assert_array_equal(weighted.means_[:, 1], usual)
    np.testing.assert_allclose(weighted.means_, without.means_, atol=1e-6)
    np.testing.assert_allclose(weighted.covariances_, without.covariances_, atol=1e-6)
