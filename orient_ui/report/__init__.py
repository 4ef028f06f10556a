"""What a run or a pose file comes to, in words, figures and files. The pages and the commands share it."""

from typing import TYPE_CHECKING

from orient_core.runtime.facade import load_on_use

if TYPE_CHECKING:
    from orient_ui.report.bundle import export_run, run_report, run_zip

__all__ = ["export_run", "run_report", "run_zip"]

__getattr__, __dir__ = load_on_use(__name__)
