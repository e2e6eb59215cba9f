"""The papers' studies, run again. docs/papers.md describes them.

A study is a module with `PAPER` and `parts(bench)`. It yields `findings`, which `writing` saves.
"""

#: Each study's module.
STUDIES = {
    "saxena-2009": "saxena_2009",
    "saxena-2010": "saxena_2010",
    "leao": "leao",
    "saxena-guidelines": "saxena_guidelines",
    "severson-2019": "severson_2019",
    "gaming": "gaming",
    "transfer": "transfer",
    "load": "load",
}
