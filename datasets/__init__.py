"""The built-in datasets, one plugin a file, and the suites."""
