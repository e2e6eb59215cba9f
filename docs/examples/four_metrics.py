# %% [markdown]
# # The four metrics on one cell
#
# Saxena et al. judge predictions of remaining useful life (RUL) at four levels. This example
# computes each level from its definition, and compares the result with the harness's.
#
# First we need predictions. A particle filter predicts eight simulated cells, by cross-validation.

# %%
import matplotlib.pyplot as plt
import numpy as np

import harness

run = harness.run("synthetic-fade:units=8", "particle-filter", jobs=0)
scores = harness.score(run, lead=0)  # With no lead time, every prediction is scored.

table = run.to_frame().query("algorithm == 'particle-filter'")
name = table.unit.iloc[0]
cell = table[table.unit == name]
print(cell[["time", "true_rul", "rul", "rul_low", "rul_high"]].round().to_string(index=False))

# %% [markdown]
# `rul` is the median of each predicted distribution, and the last two columns are its 90% interval.
# We also need the distributions themselves, and the cell's end of life (EOL).

# %%
time, true_rul, median = cell.time.to_numpy(), cell.true_rul.to_numpy(), cell.rul.to_numpy()
predictions = [run.forecasts[row] for row in cell.index]
eol = time[0] + true_rul[0]
scored = scores.units.query("algorithm == 'particle-filter' and unit == @name").iloc[0]


def mass_within(distance):
    """The probability that each prediction puts within that distance of the true RUL."""
    bounds = zip(predictions, true_rul - distance, true_rul + distance, strict=True)
    return np.array([prediction.mass(low, high) for prediction, low, high in bounds])


# %% [markdown]
# ## 1. Prognostic horizon: how early is it close?
#
# The *band* is the true RUL plus or minus 5% of the lifetime. The prognostic horizon (PH) is the
# life that is left when a prediction first has half of its probability in the band.

# %%
in_band = mass_within(0.05 * eol) >= 0.5
ph = eol - time[in_band][0] if in_band.any() else 0
print(f"PH: {ph:.0f} of {eol:.0f} cycles. The harness has {scored.ph:.0f}.")
assert ph == scored.ph

harness.plots.horizon(scores, name)
plt.show()

# %% [markdown]
# ## 2. Alpha-lambda accuracy: is it close enough halfway?
#
# The *cone* is the true RUL plus or minus 20% (alpha), so it narrows towards the end of life.
# The test is made at t_lambda, halfway (lambda = 0.5) from the first prediction to the end of life.

# %%
t_lambda = time[0] + 0.5 * (eol - time[0])
halfway = np.argmin(abs(time - t_lambda))  # The nearest prediction.
mass = mass_within(0.2 * true_rul)[halfway]
print(f"At cycle {time[halfway]:.0f}, {mass:.0%} is in the cone. Passed: {mass >= 0.5}.")
assert (mass >= 0.5) == scored.alpha_lambda

harness.plots.alpha_lambda(scores, name)
plt.show()

# %% [markdown]
# ## 3. Relative accuracy: how close is it?
#
# Relative accuracy (RA) is 1 minus the median's relative error at t_lambda. 1 is perfect.

# %%
relative_error = abs(median - true_rul) / true_rul
ra = 1 - relative_error[halfway]
print(f"RA: {ra:.3f}. The harness has {scored.ra:.3f}.")
assert np.isclose(ra, scored.ra)

# %% [markdown]
# ## 4. Convergence: how fast does the error shrink?
#
# Hold each relative error until the next prediction, and scale the time from 0 to 1. Convergence is
# the distance from the origin to the centroid of the area under that curve. Lower is better.

# %%
edges = (np.append(time, eol) - time[0]) / (eol - time[0])
areas = np.diff(edges) * relative_error
x = np.average((edges[:-1] + edges[1:]) / 2, weights=areas)
y = np.average(relative_error / 2, weights=areas)
print(f"Convergence: {np.hypot(x, y):.3f}. The harness has {scored.convergence:.3f}.")
assert np.isclose(np.hypot(x, y), scored.convergence)

harness.plots.convergence(scores, name)
plt.show()

# %% [markdown]
# The first three levels look at only two moments of a cell's life. So the harness's
# [ranking](../metrics.md#ranking) applies them to the whole life, and adds a proper score.
