"""Sets aside the cycles that are not comparable with the rest, such as formation and check-ups.

`comparable` goes by how each cycle was run, and `outliers` by the readings alone. `set_aside`
takes them out and says so. `doubts` deals with those that are not sure.
"""
