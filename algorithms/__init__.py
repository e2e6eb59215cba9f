"""The built-in algorithms, one plugin a file."""
