"""The figures of Zhang, Gou, Liu, Wang and Ye (arXiv 2411.14021) as comparisons."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from orient_core.settings import Settings
from orient_ui.compare.plan import Heat, Plan, race_ratios, race_solvers

_SOLVERS = ("ls-pgd", "lud-pgd", "lud-irls", "resync", "resync-sgd", "resync-bcd", "resync-bsgd")
_TARGETS = {0.1: 5e-3, 0.3: 5e-6, 0.5: 5e-7}
"""The paper's target MSE at each detection rate, for its K."""
_TARGETS_K = 3000
_QUICK_NOISE = 54


@dataclass(frozen=True)
class PaperFigure:
    title: str
    about: str
    quick_k: int
    paper_k: int
    heats: Callable[[Settings], list[Heat]]

    def plan(self, *, full_size: bool, map: str = Settings.map) -> Plan:
        data = Settings(k=self.paper_k if full_size else self.quick_k, map=map, detector="paper")
        return Plan(self.title, tuple(self.heats(data)))


def _rates(data: Settings) -> list[tuple[Settings, float | None]]:
    """Fewer images cannot reach the paper's targets."""
    data = Settings(k=data.k)
    return [
        (data.replace(detection_rate=p), mse if data.k == _TARGETS_K else None) for p, mse in _TARGETS.items()
    ]


def _solver_race(data: Settings) -> list[Heat]:
    return [race_solvers(each, _SOLVERS, target) for each, target in _rates(data)]


def _ratio_race(data: Settings) -> list[Heat]:
    return [
        race_ratios(each, "resync-bsgd", (1, 0.5, 0.2, 0.1, 0.05), target) for each, target in _rates(data)
    ]


def _ladder(data: Settings) -> list[Heat]:
    solvers = ("eig", "ls-pgd", "lud-pgd", "resync", "resync-bsgd", "resync-norm")
    return [race_solvers(data.replace(snr=1 / noise), solvers) for noise in (16, 32, 64, 128)]


def _collapse(data: Settings) -> list[Heat]:
    """Fewer images than the paper's collapse sooner, and get less from the constraint."""
    return [
        race_solvers(
            data.replace(snr=1 / (64 if data.count >= 1000 else _QUICK_NOISE)), ("resync", "resync-norm")
        )
    ]


FIGURES = {
    "collapse": PaperFigure(
        "Figure 1: collapse", "Truth, ReSync and ReSync-norm in very noisy images.", 600, 1000, _collapse
    ),
    "solvers": PaperFigure(
        "Figure 2: solver race",
        "Seven solvers at detection rates 0.1, 0.3 and 0.5.",
        1000,
        3000,
        _solver_race,
    ),
    "ratios": PaperFigure(
        "Figure 3: BSGD over ρ",
        "Five filter ratios at detection rates 0.1, 0.3 and 0.5.",
        1000,
        3000,
        _ratio_race,
    ),
    "ladder": PaperFigure(
        "Figure 4: SNR ladder", "Images and errors from SNR 1/16 down to 1/128.", 300, 3000, _ladder
    ),
}


@lru_cache(maxsize=64)
def as_in_the_paper(plan: Plan) -> Plan:
    """With the title and the targets of the figure that has the same runs, if there is one."""
    figures = (
        each.plan(full_size=full, map=plan.heats[0].data.map)
        for each in FIGURES.values()
        for full in (False, True)
    )
    return next((figure for figure in figures if figure.entrants == plan.entrants), plan)
