"""Runs algorithms again on perturbed data, for the robustness metrics of the 2008 survey."""
