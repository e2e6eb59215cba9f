import pandas as pd

import harness
from harness.report.notes import needing_attention, notes


def test_a_caveat_on_one_algorithm_or_one_of_many_datasets_needs_no_attention(predictions):
    table = predictions("ab", "uv")
    parts = [table.assign(dataset=name, cell=table.unit) for name in "de"]
    parts.append(table.assign(dataset="f", cell="one"))
    runs = [
        harness.read_predictions(pd.concat(parts), group="cell"),
        harness.read_predictions(predictions("c", "uv").assign(dataset="g")),
    ]
    scores = harness.score(runs)
    partial, grouped = "c took part in only 1 of 4 datasets", "All units of f are from one"
    assert partial in " ".join(notes(scores)) and grouped in " ".join(notes(scores))
    assert partial in " ".join(needing_attention(scores, unasked={"a", "b"}))
    assert needing_attention(scores, unasked={"a", "b", "c"}) == []
    alone = harness.score(parts[-1], reading={"group": "cell"})
    assert grouped in " ".join(needing_attention(alone, unasked={"a", "b"}))
