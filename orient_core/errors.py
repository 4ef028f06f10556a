"""The two exceptions that callers are expected to catch."""


class InputError(ValueError):
    """A setting or file cannot be used. The message is one line that names the cause and the remedy."""

    def __init__(self, *args: object, in_app: str | None = None) -> None:
        """`in_app` is the message for the app, where the usual remedy needs a shell."""
        super().__init__(*args)
        self.in_app = in_app


class Stopped(Exception):
    """The user stopped the run."""
