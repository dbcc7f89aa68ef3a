"""The HTML report, made from result tables and their summaries alone."""

from gencorr_cli.output.report.findings import Findings, load_findings
from gencorr_cli.output.report.page import write_report

__all__ = ["Findings", "load_findings", "write_report"]
