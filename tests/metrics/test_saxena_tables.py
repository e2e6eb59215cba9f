"""Tables 1 to 3 of the 2009 battery comparison, from predictions reconstructed to fit them."""

import math

import pandas as pd
import pytest

import harness

PREDICTIONS = {
    "GPR": {44: 50.098, 48: 21.986, 52: 11.710, 56: 6.788, 60: 1.542},
    "RVM": {52: 8.718, 56: 6.249, 60: 3.413, 64: 0.145},
    "NN": {52: 11.886, 56: 7.287, 60: 1.613},
}


@pytest.mark.parametrize(
    ("algorithm", "band", "ph", "bias", "mse", "mape", "printed_ssd"),
    [
        ("GPR", None, 12.46, 5.96, 184.16, 53.93, 15.24),
        ("GPR", 0.05, 12.46, -1.78, 3.96, 30.40, 1.33),
        ("GPR", 0.10, 16.46, 0.05, 10.6, 31.20, 4.34),
        ("RVM", 0.05, 8.46, -1.19, 2.03, 39.33, 1.18),
        ("RVM", 0.10, 12.46, -1.83, 5.02, 37.01, 1.73),
        ("NN", 0.05, 12.46, -1.53, 3.27, 27.44, 1.45),
        ("NN", 0.10, 12.46, -1.53, 3.27, 27.44, 1.45),
    ],
)
def test_the_published_cells_match(algorithm, band, ph, bias, mse, mape, printed_ssd):
    rows = [(a, "cell", t, r, 64.46) for a, own in PREDICTIONS.items() for t, r in own.items()]
    table = pd.DataFrame(rows, columns=["algorithm", "unit", "time", "rul", "eol"])
    scores = harness.score(table, ph_alpha=band or 0.05, within_horizon=bool(band))
    ours = scores.units.set_index("algorithm").loc[algorithm]
    assert (ours.ph, ours.bias, ours.mse) == pytest.approx((ph, bias, mse), abs=0.01)
    assert ours.mape == pytest.approx(mape, abs=0.05)
    n = scores.trial("predictions", algorithm).answered.sum()
    assert ours.ssd * math.sqrt(n / (n - 1)) == pytest.approx(printed_ssd, abs=0.01)
