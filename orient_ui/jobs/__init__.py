"""Background jobs. This package owns every thread of the app, and knows nothing of Streamlit."""

from orient_ui.jobs.job import Job, State
from orient_ui.jobs.manager import Limits, Manager
from orient_ui.jobs.work import Request, Task, with_progress

__all__ = ["Job", "Limits", "Manager", "Request", "State", "Task", "with_progress"]
