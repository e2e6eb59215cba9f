"""Finds the cycles that are not comparable with the rest, such as formation and check-ups.

`comparable` goes by how each cycle was run, which `evidence` finds in a plain table. `outliers`
goes by the readings alone. `aside` takes them out and says so.
"""
