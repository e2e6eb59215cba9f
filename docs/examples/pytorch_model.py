# %% [markdown]
# # A PyTorch model against the reference
#
# This example trains a small network, and ranks it against the reference scores of the benchmark
# `battery-v1`. It needs PyTorch: `python -m pip install -e ".[deep]"`.
#
# ## The model
#
# You write only the module. The harness turns each history into a sequence of fixed length, trains
# the module to give quantiles of the remaining life, and calibrates its intervals.

# %%
import matplotlib.pyplot as plt
from torch import nn

import harness


class Perceptron(nn.Module):
    def __init__(self, channels, outputs):
        super().__init__()
        self.each_step = nn.Sequential(nn.Linear(channels, 8), nn.SiLU())
        self.head = nn.Sequential(nn.LazyLinear(32), nn.SiLU(), nn.Linear(32, outputs))

    def forward(self, inputs):  # From (batch, steps, channels) to (batch, outputs).
        return self.head(self.each_step(inputs).flatten(1))


# Two members and 150 updates keep the example short. The defaults are 4 and 400.
mine = {"my-net": harness.from_torch(Perceptron, members=2, updates=150)}

# %% [markdown]
# ## Train and rank it
#
# We use `rwth`, one of the benchmark's 11 datasets. The built-in algorithms' scores on it ship with
# the harness, so only our network has to run.
#
# This example never downloads. To get the 48 real cells, run `harness data fetch rwth` once.
# **Without them it uses simulated cells**, and runs three rivals itself, because the reference has
# no scores for those cells.

# %%
try:
    run = harness.run("rwth", mine, offline=True, jobs=0)
    scores = harness.score(run, against="reference")
    print("Real cells, against the reference scores.\n")
except harness.DataUnavailable:
    rivals = {name: name for name in ("polynomial-fleet", "similarity", "fleet-life")}
    run = harness.run("synthetic-knee:units=20", mine | rivals, jobs=0)
    scores = harness.score(run, focus="my-net")
    print("The rwth data is missing. These are simulated cells, and not the reference scores.\n")
print(scores)

# %% [markdown]
# ## Are the differences significant?
#
# The win rate is the share of comparisons on single cells that an algorithm wins. The bars are 95%
# confidence intervals.

# %%
harness.plots.win_rates(scores)
plt.show()

# %% [markdown]
# To test a difference, use the paired tests. `p_holm` is corrected for their number.

# %%
tests = scores.comparisons.dropna(subset="dataset")
tests = tests[(tests.algorithm == "my-net") | (tests.opponent == "my-net")]
columns = ["algorithm", "opponent", "wins", "losses", "p_holm", "significant"]
print(tests[columns].round(3).to_string(index=False))

# %% [markdown]
# One dataset and one seed are not enough for a paper. [Publish a result](../publishing.md) runs the
# whole benchmark with five seeds, and makes the LaTeX tables.
