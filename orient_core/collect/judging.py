"""From the model and its particles to the status: the tilt, the diagnosis, the advice and the trends."""

import time
from dataclasses import replace

import numpy as np

from orient_core.analysis import Result
from orient_core.collect.advice import FEWEST_KEPT, Findings, advise, held_angle, steadied
from orient_core.collect.ledger import Fate
from orient_core.collect.searching import FEWEST_EMPTY, FIRST_SEARCH, misfits, still_needed, trust_of
from orient_core.collect.state import Advice, Point, Status
from orient_core.collect.store import Store
from orient_core.collect.views import Views
from orient_core.diagnose import compare_halves
from orient_core.diagnose.stage import StageTilt
from orient_core.limits import MIN_K

_LATEST_JUNK = 500
_MOST_POINTS = 400


def judge(store: Store) -> None:
    state = store.state
    ledger = store.ledger
    kept = len(ledger.having(Fate.KEPT))
    now = Point(round(time.time() - state.began, 1), len(ledger), ledger.count, "wait")
    status = Status(particles=now.particles, doing=state.status.doing)
    found = None
    moved = False
    if store.run:
        status.trust = trust_of(store.run)
    if store.run and status.trust != "failed" and kept >= MIN_K:
        before = len(state.phases), state.phases[-1].degrees
        found = _measure(store, store.run, now)
        moved = before[0] != len(state.phases) or abs((before[1] or 0) - (state.phases[-1].degrees or 0)) > 5
        assert store.run.diagnosis is not None
        summary = found.diagnosis.summary()
        status.tilt = summary["tilt"]
        status.impact = summary["impact"]
        status.symmetry = store.run.symmetry
        status.resolution = store.run.resolution
        status.worst_resolution = now.worst_resolution if status.resolution else None
        status.junk = 1 - kept / now.particles
    if found and status.trust == "reliable" and kept >= FEWEST_KEPT and len(misfits(ledger)) < FIRST_SEARCH:
        advice = advise(state, found, now)
        if state.is_news or moved:
            state.doubted_at = None
        else:
            advice = steadied(state, advice, advice.word == "tilt" and status.impact != "mild", now.particles)
    else:
        advice = _without_a_map(store, kept)
    state.is_news = False
    state.advice = advice
    now.advice = status.advice = advice.word
    status.reason = advice.reason
    status.more_particles = advice.more_particles
    if advice.degrees is not None:
        status.tilt["degrees"] = advice.degrees
    status.stage_tilt = StageTilt(state.phases[-1].degrees, state.phases[-1].source).summary()
    state.status = status
    state.history.append(now)
    if len(state.history) > _MOST_POINTS:
        _drop_closest(state.history)


def _measure(store: Store, run: Result, now: Point) -> Findings:
    """Placing tests no map, so the model keeps the trust that its search earned."""
    state = store.state
    maps = run.reconstruction
    own = run.model.preparation
    assert run.table is not None and run.diagnosis is not None and maps is not None and own is not None
    views = Views(run.table, run.diagnosis.coverage.symmetry, store.ledger)
    if trust_of(run) == "reliable":
        state.phases = views.read_phases(state.phases)
    survey = views.all(state.phases)
    halves = compare_halves(*maps.halves) if maps.halves else None
    diagnosis = run.diagnosis.with_survey(survey, halves)
    store.set_run(replace(run, diagnosis=diagnosis, class_diagnoses=(diagnosis,)))
    state.has_pixel_size = bool(own.pixel_size)
    width = own.box * (own.pixel_size or own.zoom)
    seen = store.ledger.having(Fate.KEPT, Fate.JUNK, Fate.MISFIT, Fate.BLANK)
    now.kept = len(store.ledger.having(Fate.KEPT))
    now.junk = float(np.mean(store.ledger.fates[seen[-_LATEST_JUNK:]] != Fate.KEPT))
    now.resolution = width / maps.cycles
    now.worst_resolution = max(width / halves.span[0], now.resolution) if halves else None
    now.worst_sampling = diagnosis.impact.worst_sampling if diagnosis.impact else None
    return Findings(diagnosis, survey, views.latest(state.phases))


def _without_a_map(store: Store, kept: int) -> Advice:
    """While no map that can be trusted explains the particles that are coming in."""
    state = store.state
    run = store.run
    count = store.ledger.count
    again = f"The next search comes after {still_needed(state, store.ledger):,} more particles."
    last = state.searches[-1:]
    is_empty = any(each.is_empty and each.images >= FEWEST_EMPTY for each in last)
    if not count:
        return Advice()
    if last and last[0].fault:
        return Advice("wait", f"The last search could not be made. {last[0].fault} {again}")
    if run is None or run.diagnosis is None:
        return Advice(
            "wait", f"{count:,} particles have come. " + again.replace("next", "next" if last else "first")
        )
    if trust_of(run) == "reliable" and (odd := len(misfits(store.ledger))) >= FIRST_SEARCH:
        fact = f"The last {odd:,} particles do not fit the map"
        if is_empty:
            return Advice("stop", f"{fact}, and show no other molecule. Move to another part of the grid.")
        return Advice("wait", f"{fact}. They may be junk, or another molecule.")
    if is_empty:
        reason = f"A search of {last[-1].images:,} particles found no molecule. Check the picks and the ice."
        return Advice("stop", reason)
    if trust_of(run) == "reliable":
        return Advice(
            "wait", f"The map is reliable, but its {kept:,} particles are too few to judge the views."
        )
    # Such a map stays open however long one waits.
    if run.diagnosis.cause == "views" and (impact := run.diagnosis.impact) and impact.tilt_deg:
        needed = held_angle(state, impact.tilt_deg)
        return Advice("tilt", f"{run.diagnosis.sentence} New particles at {needed}° would close it.", needed)
    cause = (
        run.diagnosis.cause_reason if run.diagnosis.cause not in (None, "unknown") else run.diagnosis.reason
    )
    verdict = "No map has been found yet." if trust_of(run) == "failed" else "The map is still doubtful."
    return Advice("wait", f"{verdict} {cause} {again}")


def _drop_closest(history: list[Point]) -> None:
    """The point that adds least to the trends. One at which the advice changed stays."""
    words = np.array([point.advice for point in history])
    arrived = np.sqrt([point.arrived for point in history])
    gaps = np.where(words[1:-1] == words[:-2], arrived[2:] - arrived[:-2], np.inf)
    del history[int(gaps.argmin()) + 1]
