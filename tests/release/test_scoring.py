"""Fits that a release saved can do what later ones do with new rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.release.second.models import rows
from tests.release.test_release import RELEASES, folder, opened  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")


@pytest.mark.parametrize(
    ("release", "kind"), [(name, kind) for name, each in RELEASES.items() for kind in each.KINDS]
)
def test_a_saved_fit_scores_from_its_inputs_and_is_validated(release, kind):
    data = rows().assign(label="007")
    for _, fit in opened(release, kind):
        table = fit.predict(data[[*fit.inputs, "label"]], keep="label")
        assert_allclose(table.iloc[:, 1:], fit.predict(data))
        assert fit.validate(data).loss == pytest.approx(fit.score(data))
        if len(fit.taus) > 1:
            quantiles = fit.distribution(data).quantile([0.001, 0.5, 0.999]).dropna()
            assert (np.diff(quantiles) >= 0).all() and len(quantiles) == len(table.dropna())
