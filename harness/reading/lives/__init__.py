"""Gives each unit its end of life and its conditions, and keeps the future out of its columns."""
