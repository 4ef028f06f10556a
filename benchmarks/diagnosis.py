"""Coverage: false alarms on even views, what it catches, and the cost of a million poses."""

import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Locator, Page, sync_playwright

from benchmarks.driving import new_page, open_browser, serve
from benchmarks.report import Report, data_file, in_fresh_process, timed
from orient_core.diagnose import measure_coverage
from orient_core.io import read_poses
from orient_core.io.poses import to_euler
from orient_core.runtime.streams import stream
from orient_core.simulate.views import draw_rotations

MILLION = 1_000_000
TRIALS = {100: 1000, 1000: 500, 10_000: 100, 100_000: 40}


def clustered_share(count: int, trials: int, views: str) -> float:
    draws = (draw_rotations(count, views, 0.7, stream(seed, "coverage", count)) for seed in range(trials))
    return 100 * float(np.mean([measure_coverage(poses).verdict == "clustered" for poses in draws]))


def write_million(folder: Path) -> list[Path]:
    """A STAR file and a .cs file with all the columns of real ones."""
    rotations = draw_rotations(MILLION, "preferred", 0.7, stream(0, "million"))
    real = read_poses(data_file("poses/run_it016_data.star")).particles(np.arange(1))
    assert real.optics is not None
    cells = real.table.rows[0].split()
    for index, name in enumerate(("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi")):
        cells[real.table.columns.index(name)] = f"{{{index}:.6f}}"
    row = " ".join(cell.rjust(12) for cell in cells) + "\n"
    with (folder / "million.star").open("w") as file:
        file.write(real.optics.text() + real.table.take([]).text())
        file.writelines(row.format(*angles) for angles in to_euler(rotations).tolist())
    with (folder / "million.cs").open("wb") as binary:
        np.save(binary, np.resize(np.load(data_file("poses/cryosparc_P12_J24_001_particles.cs")), MILLION))
    return [folder / "million.star", folder / "million.cs"]


def time_page(folder: Path, poses: Path) -> tuple[float, float]:
    """The median seconds from a control to the redrawn plot, and the seconds from a lasso to its count."""
    with serve(folder / "home") as server, sync_playwright() as playwright:
        page = new_page(open_browser(playwright))
        page.goto(f"{server.url}/Diagnose")
        page.get_by_text("Pose file", exact=True).click()
        page.locator(".st-key-poses-path input").fill(str(poses))
        page.keyboard.press("Enter")
        page.get_by_text("Export all 1,000,000").wait_for()
        page.wait_for_timeout(2000)
        plot = page.locator(".st-key-diagnose-plot .chart[data-draws]")

        def smooth() -> None:
            draws = plot.get_attribute("data-draws")
            page.get_by_role("slider").press("ArrowRight")
            page.locator(f".chart[data-draws]:not([data-draws='{draws}'])").wait_for()

        draw = float(np.median([timed(smooth)[1] for _ in range(5)]))
        drag_over(page, plot, [(0.2, 0.3), (0.6, 0.3), (0.6, 0.7), (0.2, 0.7)])
        return draw, timed(page.get_by_text("in the lasso").wait_for)[1]


def drag_over(page: Page, plot: Locator, corners: list[tuple[float, float]]) -> None:
    """Drag the mouse through corners given as shares of the plot's width and height."""
    box = plot.bounding_box()
    assert box is not None
    for index, (x, y) in enumerate(corners):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=3)
        if index == 0:
            page.mouse.down()
    page.mouse.up()


def main() -> None:
    report = Report("Diagnosis of coverage")
    for count, trials in TRIALS.items():
        share = clustered_share(count, trials, "uniform")
        report.at_most(f"Even sets called clustered, K={count:,}, {trials} trials", share, 5, "%")
    for views in ("preferred", "side"):
        report.note(f"Sets of {views} views called clustered, K=100", clustered_share(100, 200, views), "%")
    with tempfile.TemporaryDirectory() as folder:
        for path in write_million(Path(folder)):
            arguments = ["diagnose", str(path), "--symmetry", "D2", "--json"]
            code = f"from orient_ui.cli import cli\nanswer = cli({arguments!r}, standalone_mode=False)"
            (_, memory), seconds = timed(lambda code=code: in_fresh_process(code))  # type: ignore[misc]
            name = (
                f"`orientlab diagnose`, a million poses, {path.suffix} of {path.stat().st_size / 1e6:.0f} MB"
            )
            report.at_most(f"{name}: time", seconds, 10, "s")
            report.at_most(f"{name}: memory", memory, 2, "GB")
        draw, lasso = time_page(Path(folder), path)
    report.at_most("A million poses in the browser: a new smoothing is drawn in", draw, 2, "s")
    report.at_most("A million poses in the browser: a lasso is counted in", lasso, 2, "s")
    report.finish()


if __name__ == "__main__":
    main()
