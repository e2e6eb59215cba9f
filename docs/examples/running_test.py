# %% [markdown]
# # From a running test to a verdict
#
# A lab is cycling 24 cells at two temperatures, and has reached cycle 600. The specification says
# that 90% of such cells must last 700 cycles. Can the lab decide now?
#
# ## The readings
#
# We simulate the cells, so that we can check the forecast afterwards. With real cells, give
# `harness.outlook` the path of your table or of your folder of cycler exports.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import harness

rng = np.random.default_rng(0)
cycle = np.arange(1, 601)
cells, true_life = [], {}
for temperature, median_life in [(25, 1200), (45, 620)]:
    for number in range(1, 13):
        name = f"T{temperature}-{number:02}"
        true_life[name] = median_life * rng.lognormal(sigma=0.1)
        used = cycle / true_life[name]
        # A linear fade and a knee take 1.1 Ah down to 0.88 Ah at the end of life.
        capacity = 1.1 - 0.11 * used - 0.11 * used**4 + rng.normal(0, 0.001, cycle.size)
        cell = {"unit": name, "time": cycle, "value": capacity, "temperature": temperature}
        cells.append(pd.DataFrame(cell)[used < 1.05])  # A failed cell leaves the test.
readings = pd.concat(cells, ignore_index=True)
print(readings.head(3))

# %% [markdown]
# ## Forecast each running cell
#
# `rul` is the median remaining life, and `eol` the median end of life, with its 90% interval.

# %%
outlook = harness.outlook(readings, threshold=0.88, by="temperature", spec="b10>=700", jobs=0)
forecasts = outlook.table.set_index("unit")
print(forecasts[["rul", "eol", "eol_low", "eol_high"]].round())

harness.plots.fleet_curves(outlook)
plt.show()

# %% [markdown]
# ## Should we believe it?
#
# The back-test repeats the forecast from an earlier cycle, and compares it with what has happened
# since. With real cells, this is your best evidence. Here we also know the true lifetimes.

# %%
print(outlook.backtest.sentence)

truth = forecasts.index.map(true_life).to_series(index=forecasts.index)
inside = truth.between(forecasts.eol_low, forecasts.eol_high)
print(f"\nThe 90% interval holds the true lifetime of {inside.sum()} of {inside.size} cells.")

# %% [markdown]
# ## The verdict
#
# The B10 life is the age by which 10% of such cells fail. A lot passes if the lower 90% confidence
# bound of its B10 life meets the specification. It fails if even the upper bound does not.
# Otherwise the verdict is `undecided`, and the test must go on.

# %%
print(outlook.specs.round(1).to_string(index=False))

harness.plots.failed_share(outlook)
plt.show()

# %% [markdown]
# `harness forecast` does the same from the command line, and writes a report. Before you rely on a
# forecast, read [where not to trust it](../your-data.md#where-not-to-trust-it).
