"""What a comparison runs: heats of methods, each heat on one set of data and one start."""

from collections.abc import Sequence
from dataclasses import dataclass

from orient_core.errors import InputError
from orient_core.io.opening import quoted
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.settings import Settings
from orient_core.settings.specs import format_number
from orient_core.solvers.registry import SOLVERS

_WATCHING_SECONDS = 0.2
"""What scoring and drawing add to even the shortest run."""
ENTRANTS: dict[str, dict[str, str]] = {name: {"solver": name} for name in SOLVERS} | {
    f"{name}-adaptive": {"solver": name, "schedule": "adaptive"} for name in ("resync-bsgd", "resync")
}
"""Who can enter a race of solvers, and the settings that make them."""


def entrants() -> dict[str, dict[str, str]]:
    """`ENTRANTS`, and the solvers that a user has registered since."""
    return ENTRANTS | {name: {"solver": name} for name in SOLVERS}


@dataclass(frozen=True)
class Entrant:
    label: str
    settings: Settings


@dataclass(frozen=True)
class Heat:
    entrants: tuple[Entrant, ...]
    target: float | None = None
    """The MSE to time, where the paper names one."""

    @property
    def data(self) -> Settings:
        """Settings that stand for what the entrants share."""
        return self.entrants[0].settings

    @property
    def label(self) -> str:
        data = self.data
        if data.images or data.lines:
            return "Your data"
        if data.detection_rate is None:
            return f"SNR {format_snr(data.snr)}"
        return f"Detection rate {data.detection_rate:g}"


@dataclass(frozen=True)
class Plan:
    title: str
    heats: tuple[Heat, ...]

    @property
    def entrants(self) -> list[Entrant]:
        return [entrant for heat in self.heats for entrant in heat.entrants]

    def estimate_seconds(self) -> float:
        """Data, lines and start once a heat, and each solver once."""
        # Loaded here, as a race in a notebook must not load Streamlit.
        from orient_ui.shell.classroom import image_count

        seconds = _WATCHING_SECONDS * len(self.entrants)
        for heat in self.heats:
            count = image_count(heat.data)
            seconds += sum(estimate_seconds(heat.data.replace(solver="eig"), count).values())
            seconds += sum(estimate_seconds(entrant.settings, count)["solve"] for entrant in heat.entrants)
        return seconds


def format_snr(snr: float) -> str:
    return f"1/{1 / snr:g}" if snr < 1 and (1 / snr).is_integer() else format_number(snr)


def entrant_label(name: str) -> str:
    changes = entrants()[name]
    return SOLVERS[changes["solver"]].label + ", adaptive" * ("schedule" in changes)


def check_entrants(names: Sequence[str]) -> None:
    known = entrants()
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no solver {quoted(str(unknown[0]))}: give some of {', '.join(known)}.")


def race_solvers(data: Settings, solvers: Sequence[str], target: float | None = None) -> Heat:
    if not solvers:
        raise InputError("Pick at least one solver to compare.")
    check_entrants(solvers)
    return Heat(
        tuple(Entrant(entrant_label(name), _timed(data, **entrants()[name])) for name in solvers), target
    )


def race_ratios(
    data: Settings, solver: str, ratios: Sequence[float | str], target: float | None = None
) -> Heat:
    """One stochastic solver at several filter ratios, the largest first."""
    if not ratios:
        raise InputError("Pick at least one filter ratio ρ to compare.")
    runs = sorted({_timed(data, solver=solver, rho=rho) for rho in ratios}, key=lambda run: -run.rho)
    return Heat(tuple(Entrant(f"ρ = {format_number(run.rho)}", run) for run in runs), target)


def _timed(data: Settings, **changes: object) -> Settings:
    """Refinement would hide the solvers' differences, and Θ only slows the race."""
    if (data.images or data.lines) and not data.truth:
        raise InputError(
            "A comparison plots the MSE, so your own data need reference poses: add them in the Lab."
        )
    return data.searched.replace(refine=False, classes=1, reference=None, stationarity=False, **changes)
