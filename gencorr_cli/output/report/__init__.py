"""The HTML report, made from result tables and their summaries alone."""

from gencorr_cli.output.report.loading import Analysis, load_analysis
from gencorr_cli.output.report.page import write_report

__all__ = ["Analysis", "load_analysis", "write_report"]
