"""The stages of a run, in order. Each is timed in run.json under its name, and announced by its words."""

from enum import Enum


class Stage(Enum):
    reading = "Reading"
    sales = "Working on the sales"
    sampling = "Sampling"
    summaries = "Summarising"
    tables = "Writing the tables"
    report = "Drawing the report"
    tracking = "Logging to MLflow"
