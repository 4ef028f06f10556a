"""Keep the import paths of earlier releases working. Whatever moves or is renamed gets a line in `MOVED`."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

MOVED = {
    # Modules, with all that is in them.
    "orient_core.cache": "orient_core.runtime.cache",
    "orient_core.control": "orient_core.runtime.control",
    "orient_core.jit": "orient_core.runtime.jit",
    "orient_core.parallel": "orient_core.runtime.parallel",
    "orient_core.resources": "orient_core.runtime.resources",
    "orient_core.streams": "orient_core.runtime.streams",
    "orient_core.estimate": "orient_core.pipeline.estimate",
    "orient_core.experiment": "orient_core.pipeline.experiment",
    "orient_core.inputs": "orient_core.pipeline.inputs",
    "orient_core.result": "orient_core.pipeline.result",
    "orient_core.warmup": "orient_core.pipeline.warmup",
    "orient_core.io.run_fields": "orient_core.pipeline.run_fields",
    "orient_core.io.saved_run": "orient_core.pipeline.saved_run",
    "orient_core.specs": "orient_core.settings.specs",
    "orient_core.reproduce": "orient_core.settings.reproduce",
    "orient_core.diagnose.self_rotation": "orient_core.volume.self_rotation",
    "orient_core.diagnose.symmetry": "orient_core.geometry.symmetry",
    "orient_core.lines.particle": "orient_core.imaging.particle",
    "orient_core.lines.simd": "orient_core.runtime.simd",
    "orient_core.sweep.text": "orient_core.io.text",
    "orient_core.lines.polar": "orient_core.imaging.polar",
    "orient_core.prepare.ctf": "orient_core.imaging.ctf",
    "orient_core.prepare.fourier": "orient_core.imaging.fourier",
    "orient_core.simulate.projection": "orient_core.imaging.projection",
    "orient_core.refine.alignment": "orient_core.volume.alignment",
    "orient_core.refine.estimate": "orient_core.volume.estimate",
    "orient_core.refine.grid": "orient_core.volume.grid",
    "orient_core.refine.maps": "orient_core.volume.maps",
    "orient_core.refine.model": "orient_core.volume.model",
    "orient_core.refine.reconstruction": "orient_core.volume.reconstruction",
    "orient_core.refine.slices": "orient_core.volume.slices",
    "orient_core.refine.spectra": "orient_core.volume.spectra",
    "orient_core.refine.bound": "orient_core.simulate.bound",
    "orient_core.refine.peaks": "orient_core.refine.placing.peaks",
    "orient_core.refine.polish": "orient_core.refine.placing.climbing",
    "orient_core.refine.steerable": "orient_core.refine.placing.steerable",
    "orient_core.refine.views": "orient_core.refine.placing.views",
    "orient_core.refine.rounds": "orient_core.legacy.rounds",
    "orient_core.refine.starts": "orient_core.legacy.starts",
    "orient_ui.browser": "orient_ui.shell.browser",
    "orient_ui.classroom": "orient_ui.shell.classroom",
    "orient_ui.frame": "orient_ui.shell.frame",
    "orient_ui.launch": "orient_ui.shell.launch",
    "orient_ui.server": "orient_ui.shell.server",
    "orient_ui.tab": "orient_ui.shell.tab",
    "orient_ui.uploads": "orient_ui.shell.uploads",
    "orient_ui.visitor": "orient_ui.shell.visitor",
    "orient_ui.widgets": "orient_ui.shell.widgets",
    "orient_ui.interruptions": "orient_ui.shell.internals",
    "orient_ui.file_input": "orient_ui.panels.file_input",
    "orient_ui.own_data": "orient_ui.panels.own_data",
    "orient_ui.history": "orient_ui.panels.history",
    "orient_ui.molecule": "orient_ui.panels.molecule",
    "orient_ui.diagnose.verdict": "orient_ui.panels.verdict",
    "orient_ui.chart.encoding": "orient_ui.figures.encoding",
    "orient_ui.diagnose.answer_figures": "orient_ui.report.figures",
    "orient_ui.diagnose.report": "orient_ui.report.document",
    "orient_ui.diagnose.scores": "orient_ui.report.scores",
    "orient_ui.diagnose.subject": "orient_ui.report.subject",
    "orient_ui.panels.findings": "orient_ui.report.findings",
    "orient_ui.panels.molecule.content": "orient_ui.figures.maps",
    "orient_ui.panels.molecule.figures": "orient_ui.figures.molecule",
    "orient_ui.panels.molecule.surface": "orient_ui.figures.surface",
    # Single names, as `module:name`. The module on the left is the one of today.
    "orient_core.diagnose:diagnose": "orient_core.pipeline.judging:diagnose",
    "orient_core.diagnose.diagnosis:diagnose": "orient_core.pipeline.judging:diagnose",
    "orient_core.diagnose.trust:Check": "orient_core.diagnose.verdicts:Check",
    "orient_core.diagnose.trust:judge_trust": "orient_core.pipeline.judging:judge_trust",
    "orient_core.lines.residuals:sample_residuals": "orient_core.solvers.pairs:sample_residuals",
    "orient_core.pipeline.experiment:T": "orient_core.runtime.cache:T",
    "orient_core.prepare.background:centre_mask": "orient_core.legacy.preparing:centre_mask",
    "orient_core.prepare.background:fill_mask": "orient_core.legacy.preparing:fill_mask",
    "orient_core.prepare.background:normalise": "orient_core.legacy.preparing:normalise",
    "orient_core.prepare.background:whiten": "orient_core.legacy.preparing:whiten",
    "orient_core.prepare.centring:find_centres": "orient_core.legacy.preparing:find_centres",
    "orient_core.refine.placing:polish_round": "orient_core.legacy.rounds:polish_round",
    "orient_core.refine.placing:search_round": "orient_core.legacy.rounds:search_round",
    "orient_core.refine.placing.peaks:draw_near": "orient_core.legacy.rounds:draw_near",
    "orient_core.refine.search:Search": "orient_core.refine.placing.grid:Search",
    "orient_core.refine.search:ViewPrior": "orient_core.refine.placing.grid:ViewPrior",
    "orient_core.refine.search:hemisphere": "orient_core.refine.placing.grid:hemisphere",
    "orient_core.volume.estimate:certain": "orient_core.volume.estimate:point_estimate",
    "orient_core.volume.maps:ShellCorrelation": "orient_core.imaging.fsc:ShellCorrelation",
    "orient_core.volume.maps:correlate_shells": "orient_core.imaging.fsc:correlate_shells",
    "orient_core.volume.maps:register_agreeing": "orient_core.geometry.registration:register_agreeing",
    "orient_ui.cli.outputs:MAP": "orient_core.pipeline.outputs:MAP",
    "orient_ui.cli.outputs:POSES": "orient_core.pipeline.outputs:POSES",
    "orient_ui.cli.outputs:RUN": "orient_core.pipeline.outputs:RUN",
    "orient_ui.cli.outputs:write_outputs": "orient_core.pipeline.outputs:write_run",
    "orient_ui.shell.server:forget_uploads": "orient_ui.shell.internals:forget_uploads",
}


def look_up(module: str, name: str) -> Any:
    """The `__getattr__` of a module that has lost a name or a submodule."""
    if f"{module}.{name}" in MOVED:
        return import_module(f"{module}.{name}")
    if f"{module}:{name}" not in MOVED:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = MOVED[f"{module}:{name}"].partition(":")
    return getattr(import_module(home), new_name)


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    _bereft = frozenset(old.partition(":")[0] if ":" in old else old.rpartition(".")[0] for old in MOVED)

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(("orient_core.", "orient_ui.")):
            return None
        parent, _, child = name.rpartition(".")
        if name in MOVED or parent in MOVED:
            return ModuleSpec(name, _Alias(MOVED.get(name) or f"{MOVED[parent]}.{child}"))
        spec = PathFinder.find_spec(name, path) if name in self._bereft else None
        if spec and spec.origin:
            spec.loader = _Forwarding(name, spec.origin)
        return spec


class _Alias(Loader):
    """Makes the old path stand for the very same module, so that nothing exists twice."""

    def __init__(self, home: str) -> None:
        self._home = home

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._home)


class _Forwarding(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(look_up, module.__name__)
        super().exec_module(module)
