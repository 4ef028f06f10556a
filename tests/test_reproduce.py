import shlex

import pytest
from typer.testing import CliRunner

import orient_core
from orient_core import Result, Settings
from orient_core.settings.reproduce import python_lines, shell_command
from orient_ui.cli import cli

CASES = [
    Settings(),
    Settings(snr="1/48", k=1000, alpha=0.7, tolerance=1e-7, refine=True, ctf=True, n_theta=180),
    Settings(detection_rate=0.1 + 0.2, solver="robust", seed=7, max_iterations=9),
    Settings(images="my data/it's $HOME; `x`\n.mrcs", truth='-"a".star', exclude=(4, 2)),
    Settings(lines="lines.npy", exclude=(3,)),
]


@pytest.mark.parametrize("settings", CASES)
def test_the_command_gives_the_same_settings(settings, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "orient_core.pipeline.experiment.run",
        lambda given, **_: seen.append(given) or Result(given),
    )
    program, *arguments = shlex.split(shell_command(settings))
    CliRunner().invoke(cli, [*arguments, "--json"])
    assert program == "orientlab" and seen == [settings]


@pytest.mark.parametrize("settings", CASES)
def test_the_python_lines_give_the_same_settings(settings, monkeypatch):
    monkeypatch.setattr(orient_core, "run", lambda **values: Result(Settings(**values)))
    scope = {}
    exec(python_lines(settings), scope)
    assert scope["result"].settings == settings
