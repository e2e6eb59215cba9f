"""The figures of Saxena et al. (2009), and the predictions that can be solved for from them."""

import pandas as pd

ALGORITHMS = ("RVM", "GPR", "NN", "PR")
METRICS = {
    "bias": "Bias",
    "ssd": "SSD",
    "mse": "MSE",
    "mape": "MAPE of RUL",
    "ph": "PH",
    "ra": "RA",
    "cra": "CRA",
    "convergence": "Conv.",
}

_TABLES = {
    1: [
        (-7.12, 5.96, 5.04, 1.87),
        (6.57, 15.24, 6.81, 4.26),
        (84.81, 184.16, 59.49, 17.35),
        (41.36, 53.93, 37.54, 23.05),
        (8.46, 12.46, 12.46, 24.46),
        (0.60, 0.86, 0.34, 0.82),
        (0.63, 0.52, 0.55, 0.65),
        (14.80, 8.85, 13.36, 11.41),
    ],
    2: [
        (-1.19, -1.78, -1.53, 0.22),
        (1.18, 1.33, 1.45, 3.33),
        (2.03, 3.96, 3.27, 7.75),
        (39.33, 30.40, 27.44, 23.25),
        (8.46, 12.46, 12.46, 24.46),
        (0.77, 0.62, 0.69, 0.95),
        (0.50, 0.31, 0.33, 0.58),
        (3.76, 4.44, 4.61, 7.36),
    ],
    3: [
        (-1.83, 0.05, -1.53, 0.22),
        (1.73, 4.34, 1.45, 3.33),
        (5.02, 10.6, 3.27, 7.75),
        (37.01, 31.20, 27.44, 23.25),
        (12.46, 16.46, 12.46, 24.46),
        (0.76, 0.79, 0.69, 0.95),
        (0.57, 0.43, 0.33, 0.58),
        (5.49, 3.43, 4.61, 7.36),
    ],
}
#: Tables 1 to 3, with a row for each metric and a column for each algorithm.
PUBLISHED = {
    number: pd.DataFrame(rows, index=list(METRICS), columns=list(ALGORITHMS))
    for number, rows in _TABLES.items()
}

#: In weeks. Each published horizon is this less the time of a four-weekly check.
EOL = 64.46
#: Weeks and RULs that are solved for, not published. These 12 were fitted to 36 of the tables'
#: figures: bias, SSD, MSE, MAPE, RA and convergence, in six distinct columns.
RECONSTRUCTED = {
    "RVM": ((52, 56, 60, 64), (8.7187, 6.2361, 3.4349, 0.1438)),
    "GPR": ((44, 48, 52, 56, 60), (50.0979, 21.9852, 11.7242, 6.7612, 1.5508)),
    "NN": ((52, 56, 60), (11.8231, 7.3743, 1.5895)),
}
#: The metrics that gave a first solution, before RA and convergence were explained.
FITTED = ("bias", "mse", "mape")
#: The algorithms whose reconstructed predictions are all those behind each table.
COMPLETE = {1: ("GPR",), 2: ("RVM", "GPR", "NN"), 3: ("RVM", "GPR", "NN")}
