# %% [markdown]
# # A first algorithm
#
# This example writes an algorithm, checks it, and ranks it against three built-in ones.
#
# The idea is simple. A straight line through a cell's recent readings reaches the threshold after
# some time. That estimate is biased when the fade is curved, so we learn its errors from the
# training cells. Those errors also give the prediction its uncertainty.

# %%
import matplotlib.pyplot as plt
import numpy as np

import harness


def linear_rul(time, value, threshold):
    """When a line through the later half of the readings meets the threshold, from the last one."""
    half = len(time) // 2
    slope, now = np.polyfit(time[half:] - time[-1], value[half:], 1)
    return max(now - threshold, 1e-3) / max(-slope, 1e-6)


class CorrectedLine(harness.Algorithm):
    """A linear trend, corrected by its errors on the training units."""

    def __init__(self, neighbours=30):
        self.neighbours = neighbours

    def fit(self, fleet, rng):
        estimates, truths = [], []
        for unit in fleet.failed:
            for n in range(20, np.sum(unit.time < unit.eol), 10):
                estimates.append(linear_rul(unit.time[:n], unit.value[:n], fleet.threshold))
                truths.append(unit.eol - unit.time[n - 1])
        if not truths:
            raise harness.NotApplicable("it needs a failed unit with over 20 readings")
        self.estimates, self.truths = np.array(estimates), np.array(truths)

    def predict(self, history, rng):
        if len(history) < 20:
            return None  # No answer yet.
        estimate = linear_rul(history.time, history.value, history.threshold)
        # The true RULs of the training cases in which the line gave the most similar estimate.
        nearest = np.argsort(abs(np.log(self.estimates / estimate)))[: self.neighbours]
        return harness.Samples(self.truths[nearest])


# %% [markdown]
# `fit` sees the training units' whole records. `predict` sees only one test unit's past.
#
# ## Check it
#
# `harness.check` looks for common mistakes, such as invalid answers or state that passes from one
# unit to the next. If it finds one, it raises an error that says how to fix it.

# %%
harness.check(CorrectedLine)

# %% [markdown]
# ## Rank it
#
# Each of 30 simulated cells is predicted by a model that was trained on other cells. A useful
# algorithm must beat `fleet-life`, which knows only the training cells' lifetimes.

# %%
rivals = ["polynomial", "similarity", "fleet-life"]
algorithms = {"corrected-line": CorrectedLine} | {name: name for name in rivals}
run = harness.run("synthetic-fade:units=30", algorithms, jobs=0)
scores = harness.score(run, focus="corrected-line")
print(scores)

# %% [markdown]
# ## Look at its predictions
#
# A good prediction lies in the cone, which is within 20% of the true RUL.

# %%
harness.plots.alpha_lambda(scores, scores.units.unit[0], ["corrected-line", "polynomial"])
plt.show()

# %% [markdown]
# `scores.save("results/corrected-line")` would write the tables and the report. To use the class on
# the command line, put it in a file of its own, as [Add an algorithm](../plugins.md) describes.
