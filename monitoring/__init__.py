"""Judging and telling. What is public is what a new kind of monitor needs."""

from monitoring.contract import (
    ByTag,
    Condition,
    Feedback,
    Finding,
    Input,
    Monitor,
    MonitorSettings,
    Profile,
    Series,
    Statement,
    Step,
    Suggestion,
    Trend,
    Window,
    finding_by_row,
)
from sensors.common.moved import keep_old_paths

__all__ = [
    "ByTag",
    "Condition",
    "Feedback",
    "Finding",
    "Input",
    "Monitor",
    "MonitorSettings",
    "Profile",
    "Series",
    "Statement",
    "Step",
    "Suggestion",
    "Trend",
    "Window",
    "finding_by_row",
]

keep_old_paths(__name__, {"analyses": "report.analyses"})
