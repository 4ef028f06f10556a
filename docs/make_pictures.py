"""Take the pictures of the README and the tutorial in Chromium: `python -m docs.make_pictures`."""

import io
import tempfile
from pathlib import Path

import mrcfile
import numpy as np
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from benchmarks.driving import new_page, open_browser, serve, set_speed, wait_for_status
from benchmarks.particles import write_star
from orient_core import Settings
from orient_core.pipeline.inputs import load_map, simulate_images

FOLDER = Path(__file__).with_name("pictures")
_PROJECT = Settings(
    k=600, box=64, snr=0.25, ctf=True, shift=2, junk=0.15, views="preferred", view_strength=0.8
)
_FRAMES, _SETTLE_MS = 14, 1500


def write_project(folder: Path) -> Path:
    """Simulated particles as RELION would have extracted them, so that no picture shows others' data."""
    stack = simulate_images(load_map("ribosome"), _PROJECT, _PROJECT.count).stack
    assert stack is not None and stack.ctf is not None
    mrcfile.write(folder / "particles.mrcs", np.asarray(stack.images))
    names = [f"{row + 1}@particles.mrcs" for row in range(len(stack))]
    return write_star(
        folder / "particles.star",
        names,
        stack.ctf,
        stack.pixel_size,
        rlnCtfDataArePhaseFlipped=np.ones(len(stack), int),
    )


def screen(page: Page, wait_ms: int = _SETTLE_MS) -> Image.Image:
    page.mouse.move(0, 0)
    page.wait_for_timeout(wait_ms)
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def keep(page: Page, name: str) -> None:
    screen(page).quantize(255, dither=Image.Dither.NONE).save(FOLDER / f"{name}.png", optimize=True)


def animate(page: Page, url: str) -> None:
    page.goto(url)
    wait_for_status(page)
    set_speed(page, "Slow")
    page.get_by_role("combobox", name="Preset").click()
    page.get_by_role("option", name="The rescue").click()
    page.locator('.stage[data-stage="solve"]:not(.to-come)', has_text="%").wait_for()
    frames = []
    while not page.locator('.figures[data-state="done"]').count():
        frames.append(screen(page, 250))
        if len(frames) == _FRAMES:
            set_speed(page, "Watch")
    some = [frames[round(at)] for at in np.linspace(0, len(frames) - 1, _FRAMES)] + [screen(page)]
    first, *rest = (each.resize((960, 540), Image.Resampling.LANCZOS) for each in some)
    durations = [450] * _FRAMES + [3500]
    first.save(FOLDER / "run.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def follow_tutorial(page: Page, url: str, star: Path) -> None:
    page.goto(url)
    wait_for_status(page)
    page.get_by_role("button", name="Use your own data").click()
    page.locator(".st-key-lab-own-data input[type=file]").first.set_input_files(
        [star, star.with_suffix(".mrcs")]
    )
    page.get_by_role("switch", name="Refine afterwards", checked=True).wait_for(state="attached")
    page.wait_for_timeout(_SETTLE_MS)
    keep(page, "own-data")
    page.get_by_role("button", name="Orient them").click()
    wait_for_status(page, "Running")
    wait_for_status(page)
    keep(page, "result")
    for tab, name in {"2D classes": "averages", "Particles": "particles", "Molecule": "molecule"}.items():
        page.get_by_role("tab", name=tab).click()
        page.wait_for_timeout(3 * _SETTLE_MS)
        page.get_by_role("tab", name=tab).evaluate("tab => tab.scrollIntoView({block: 'start'})")
        keep(page, name)
    page.get_by_role("link", name="Diagnose").click()
    page.get_by_role("tab", name="What do I do?").wait_for()
    page.wait_for_timeout(3 * _SETTLE_MS)
    keep(page, "diagnose")


def main() -> None:
    with tempfile.TemporaryDirectory() as home, serve(Path(home)) as server, sync_playwright() as playwright:
        page = new_page(open_browser(playwright))
        animate(page, server.url)
        follow_tutorial(page, server.url, write_project(Path(home)))


if __name__ == "__main__":
    main()
