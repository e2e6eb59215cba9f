"""Reads another tool's predictions, and their truth, as a `Run`."""
