"""Runs the replay's tasks in worker processes."""

from harness.execution.schedule import Execution, Job, Outcome, Progress, execute

__all__ = ["Execution", "Job", "Outcome", "Progress", "execute"]
