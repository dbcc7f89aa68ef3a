"""The HTML report, made from result tables and their summaries alone."""

from gencorr_cli.results.report.page import write_report
from gencorr_cli.results.report.stored_results import Analysis, load_analysis

__all__ = ["Analysis", "load_analysis", "write_report"]
