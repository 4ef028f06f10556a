"""What a run or a pose file comes to, in words, figures and files. The pages and the commands share it."""

from orient_ui.report.bundle import export_run, run_report, run_zip

__all__ = ["export_run", "run_report", "run_zip"]
