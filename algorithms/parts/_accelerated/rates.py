"""How the rate of loss depends on the temperature and the other conditions."""

from collections.abc import Mapping, Sequence

import numpy as np

from harness import Unit
from harness.arrays import Floats
from harness.formulas._temperatures import Thermometer
from harness.replay.covariates import Conditions

BOLTZMANN = 8.617333262e-5  # eV per K.
Setting = Mapping[str, float | str]
# The prior deviation of the log rate between units, and how many replicates that is worth.
_USUAL_SPREAD, _SPREAD_WORTH = 0.05, 2
# The candidates for the deviation of a test condition from the law, and their lognormal prior.
_MISFITS, _USUAL_MISFIT = np.geomspace(0.005, 1.0, 16), 0.02
_FLAT, _OTHERS = 30.0, 1.0  # Prior deviations: of the intercept and the energy, and of the rest.


class Rates:
    """Draws of a Bayesian regression of the log rates, one for each draw of the loss's shape.

    Units under the same conditions share a departure from the law, of the size `misfit`. Each
    differs from the others by `spread`. `coefficients` are for the columns of `design`.
    """

    def __init__(
        self,
        units: Sequence[Unit],
        thermometer: Thermometer,
        logs: Floats,
        variances: Floats,
        rng: np.random.Generator,
    ) -> None:
        """`logs` is (units, draws), and `variances` has each unit's error of measurement."""
        self.thermometer, self.encode = thermometer, Conditions(units)
        raw = np.array([self.encode(unit.conditions) for unit in units])
        self.kept = [
            n for n, (name, _) in enumerate(self.encode.columns) if name != thermometer.name
        ]
        self._centre, self.widths = np.nanmean(raw, axis=0), np.nanstd(raw, axis=0) + 1e-300
        self._usual = np.mean([thermometer.kelvin(unit.conditions) for unit in units])
        x = self.design([unit.conditions for unit in units])
        x, cell = np.unique(x, axis=0, return_inverse=True)
        member, draws = cell.ravel()[:, None] == np.arange(len(x)), logs.shape[1]

        usual = logs.mean(axis=1)
        within = usual - member @ (usual @ member / member.sum(axis=0))
        freedom = len(units) - len(x)
        excess = max(within @ within - freedom * np.median(variances), 0.0)
        square = (excess + _SPREAD_WORTH * _USUAL_SPREAD**2) / (freedom + _SPREAD_WORTH)
        chi = rng.chisquare(freedom + _SPREAD_WORTH, draws)
        self.spread = np.sqrt(square * (freedom + _SPREAD_WORTH) / chi).clip(max=1.5)

        weights = member / (square + variances)[:, None]
        self._offset = float(usual.mean())
        means = (weights / weights.sum(axis=0)).T @ logs - self._offset
        # The errors of the means, for each candidate of the misfit.
        errors = 1 / weights.sum(axis=0) + _MISFITS[:, None] ** 2
        prior = np.diag(np.append([_FLAT, _FLAT], np.full(len(self.kept), _OTHERS)) ** -2)
        covariance = np.linalg.inv((x.T / errors[:, None]) @ x + prior)
        pulls = (x.T / errors[:, None]) @ means
        centres = covariance @ pulls
        misses = (1 / errors) @ means**2 - (centres * pulls).sum(axis=1)
        sizes = np.linalg.slogdet(covariance)[1] - np.log(errors).sum(axis=1)
        sizes -= np.log(_MISFITS / _USUAL_MISFIT) ** 2
        picked = ((sizes[:, None] - misses) / 2 + rng.gumbel(size=misses.shape)).argmax(axis=0)
        noise = np.linalg.cholesky(covariance)[picked] @ rng.standard_normal((draws, x.shape[1], 1))
        self.coefficients = centres[picked, :, np.arange(draws)] + noise[..., 0]
        self.misfit = _MISFITS[picked]
        #: Each unit's log rate, less the effect of its other conditions.
        self.by_heat_alone = usual - member @ x[:, 2:] @ self.coefficients[:, 2:].mean(axis=0)

    def design(self, settings: Sequence[Setting]) -> Floats:
        """A row for each: 1, the change in -1/kT, and the other conditions, standardised."""
        kelvin = np.array([self.thermometer.kelvin(setting) for setting in settings])
        raw = (
            np.array([self.encode(setting) for setting in settings]) - self._centre
        ) / self.widths
        heat = np.nan_to_num((1 / self._usual - 1 / kelvin) / BOLTZMANN)
        return np.column_stack([np.ones(len(heat)), heat, np.nan_to_num(raw[:, self.kept])])

    def __call__(self, settings: Sequence[Setting]) -> Floats:
        """The log rates by the law, (settings, draws)."""
        return np.asarray(self._offset + self.design(settings) @ self.coefficients.T)
