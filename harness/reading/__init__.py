"""Reads users' files: fleets, predictions and ends of life."""
