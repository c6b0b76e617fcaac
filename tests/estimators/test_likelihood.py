import numpy as np
import pytest
from scipy import stats

from estimators.likelihood import level_log_ratio, spread_log_ratio


def test_log_ratios_equal_differences_of_gaussian_likelihoods():
    sample = np.random.default_rng(0).normal(0.4, 1.5, 30)
    null, variance = stats.norm.logpdf(sample).sum(), np.mean(sample**2)
    assert level_log_ratio(sample.mean(), 1 / 30) == pytest.approx(
        stats.norm.logpdf(sample, sample.mean()).sum() - null
    )
    assert spread_log_ratio(variance, 30) == pytest.approx(stats.norm.logpdf(sample, 0, variance**0.5).sum() - null)
