"""`report.html`: one file that shows a run to somebody who was not there."""

from stlams_ros.results.report.page import render_report

__all__ = ["render_report"]
