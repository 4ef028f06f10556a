"""The outcome of a race of solvers."""

from dataclasses import asdict, dataclass
from html import escape

import pandas as pd

from orient_ui.compare.race import Race
from orient_ui.compare.table import choose_target, tabulate
from orient_ui.compare.verdict import result_text


@dataclass(frozen=True, eq=False, repr=False)
class Standings:
    """What `race` returns. `plot.curve` draws its curves."""

    race: Race
    wanted: float | None = None

    @property
    def target(self) -> float | None:
        """The MSE that was timed: the one asked for, or else three times the lowest that was reached."""
        return choose_target(self.race, self.race.plan.heats[0], self.wanted)

    @property
    def sentence(self) -> str:
        """Who won, by how much, and who never got there."""
        return result_text(tabulate(self.race, self.wanted))

    def table(self) -> pd.DataFrame:
        """A row for each solver, with its final MSE, its passes and its seconds to the target."""
        return pd.DataFrame(map(asdict, tabulate(self.race, self.wanted))).set_index("method")

    def __repr__(self) -> str:
        return f"<Standings: {self.sentence}>"

    def _repr_html_(self) -> str:
        table = self.table()[["mse", "passes", "solve_seconds", "seconds_to_target"]]
        return f"<p>{escape(self.sentence)}</p>{table.to_html(float_format='{:.3g}'.format, na_rep='never')}"
