"""Maps from the Electron Microscopy Data Bank and models from the Protein Data Bank, downloaded once."""

import os
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import tenacity

from orient_core.errors import InputError
from orient_core.io.mrc import open_mrc
from orient_core.io.opening import Unsupported, quoted, size_text
from orient_core.io.structures import MAX_MODEL_BYTES
from orient_core.io.text import read_bounded
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.resources import data_home

SUGGESTIONS = {
    "EMD-1832": "Asymmetric and smooth, 64³",
    "EMD-1883": "Asymmetric and smooth, 70³",
    "EMD-1080": "GroEL with D7 symmetry, 100³",
    "EMD-2660": "The 80S ribosome of the malaria parasite; a large download",
    "PDB-4OYN": "Ferritin with O symmetry, built from an atomic model",
}
MAX_DOWNLOAD_BYTES = 4 * 2**30
_ARCHIVE = "https://ftp.ebi.ac.uk/pub/databases/emdb/structures"
_ENTRY = re.compile(r"\s*emdb?[-_ ]?([0-9]{4,6})\s*", re.IGNORECASE)
_PDB_ARCHIVE = "https://files.rcsb.org/download"
_PDB_ENTRY = re.compile(
    r"\s*pdb[-_: ]?(?:pdb_)?(?:0000(?=[1-9]))?([1-9][a-z0-9]{3}|[a-z0-9]{8})\s*", re.IGNORECASE
)
_TIMEOUT_SECONDS = 10
_TRIES = 3
_FIRST_WAIT_SECONDS = 0.4
_LONGEST_WAIT_SECONDS = 120


def is_emdb_id(text: str) -> bool:
    """Whether the text names an entry, as EMD-1832 or emd_1832 do."""
    return _ENTRY.fullmatch(text) is not None


def is_entry(text: str) -> bool:
    """Whether the text names an entry of EMDB or, as PDB-4OYN does, of the PDB."""
    return is_emdb_id(text) or _PDB_ENTRY.fullmatch(text) is not None


def entry_name(text: str) -> str:
    """The usual spelling of an entry, which may be typed as its number or code alone."""
    for prefix, pattern in (("EMD", _ENTRY), ("PDB", _PDB_ENTRY)):
        if match := pattern.fullmatch(f"{prefix}-{text.strip()}" if text.strip()[:1].isdecimal() else text):
            return f"{prefix}-{match[1].upper()}"
    raise InputError(f"{quoted(text)} is not an EMDB or PDB entry: write it like EMD-1832 or PDB-4OYN.")


def fetch_entry(entry: str, tick: Tick = no_tick) -> Path:
    """The cached file of an entry. `ORIENTLAB_PDB_URL` names a mirror that holds files like 4OYN.cif.gz."""
    entry = entry_name(entry)
    if is_emdb_id(entry):
        return fetch_emdb(entry, tick)
    code = entry.removeprefix("PDB-")
    name = f"{code}.cif.gz" if len(code) == 4 else f"pdb_{code.lower()}.cif.gz"
    url = f"{(os.environ.get('ORIENTLAB_PDB_URL') or _PDB_ARCHIVE).rstrip('/')}/{name}"
    return _fetch(entry, "PDB", url, data_home() / "pdb" / name, _check_model, tick)


def fetch_emdb(entry: str, tick: Tick = no_tick) -> Path:
    """The cached file of an entry's map. `ORIENTLAB_EMDB_URL` names a mirror of the `structures` folder."""
    match = _ENTRY.fullmatch(entry)
    if not match:
        raise InputError(f"{quoted(entry)} is not an EMDB entry: write it like EMD-1832.")
    entry, name = f"EMD-{match[1]}", f"emd_{match[1]}.map.gz"
    url = f"{(os.environ.get('ORIENTLAB_EMDB_URL') or _ARCHIVE).rstrip('/')}/{entry}/map/{name}"
    return _fetch(entry, "EMDB", url, data_home() / "emdb" / name, _check_map, tick)


class _Passing(InputError):
    """A fault that may be gone at the next try."""

    asked_seconds = 0.0
    """How long the server asked to be left alone."""


def _fetch(entry: str, bank: str, url: str, target: Path, check: Callable[[Path], None], tick: Tick) -> Path:
    if os.path.isfile(target):  # noqa: PTH113  Path's own raises where the folder cannot be read.
        return target

    def sleep(seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.05)
            tick(0.0)

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_Passing),
        stop=tenacity.stop_after_attempt(_TRIES),
        wait=_wait_seconds,
        sleep=sleep,
        reraise=True,
    )
    return retrying(_try, entry, bank, url, target, check, tick)


def _wait_seconds(state: Any) -> float:
    own = tenacity.wait_exponential(_FIRST_WAIT_SECONDS)(state)
    return float(max(own, state.outcome.exception().asked_seconds))


def _refusal(response: Any, entry: str, bank: str) -> InputError:
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    cause = f"{bank} answered with error {response.status_code} for {entry}"
    if response.status_code < 500 and response.status_code not in (408, 429):
        return InputError(f"{cause}: try again later.")
    fault = _Passing(f"{cause}: try again later.")
    with suppress(InvalidHeader, ValueError, OverflowError):
        fault.asked_seconds = Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    if fault.asked_seconds > _LONGEST_WAIT_SECONDS:
        return InputError(f"{cause}: it asks you to try again in {fault.asked_seconds / 60:,.0f} minutes.")
    return fault


def _try(entry: str, bank: str, url: str, target: Path, check: Callable[[Path], None], tick: Tick) -> Path:
    import pooch
    import requests

    kind = "map" if bank == "EMDB" else "model"

    def download(url: str, draft: str, _: Any) -> None:
        pooch.HTTPDownloader(_Progress(entry, tick), chunk_size=2**16, timeout=_TIMEOUT_SECONDS)(
            url, draft, None
        )
        try:
            check(Path(draft))
        except Unsupported:
            return  # It is kept, so that its reader names the cause, now and later, without another download.
        except InputError:
            whole = "MRC map" if bank == "EMDB" else "mmCIF model"
            raise _Passing(f"What arrived for {entry} is not a whole {whole}: try again later.") from None

    pooch.get_logger().setLevel("WARNING")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
        return Path(pooch.retrieve(url, None, target.name, target.parent, downloader=download))
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", 0)
        if status == 404:
            raise InputError(f"{bank} has no {kind} {entry}: check the number.") from None
        raise _refusal(error.response, entry, bank) from None
    except requests.RequestException:
        raise _Passing(
            f"Cannot download {entry}: {bank} is out of reach, or you are offline. "
            "Check the connection, or choose a built-in map or a file."
        ) from None
    except OSError as error:
        cause = (
            f"Cannot store {entry}: the cache folder "
            f"{quoted(target.parent)} is not writable ({error.strerror})."
        )
        in_app = (
            f"Cannot store {entry}: the cache folder is not writable "
            f"({error.strerror}). Upload the file instead."
        )
        raise InputError(f"{cause} Free some space, or set ORIENTLAB_HOME.", in_app=in_app) from None


def _check_map(path: Path) -> None:
    mrc = open_mrc(path)
    next(mrc.sections([mrc.shape[0] - 1]))


def _check_model(path: Path) -> None:
    if b"_atom_site." not in read_bounded(path, MAX_MODEL_BYTES):
        raise InputError


class _Progress:
    """A tick in the shape of the progress bar that pooch expects."""

    def __init__(self, entry: str, tick: Tick) -> None:
        self.total = 0
        self._done = 0
        self._entry, self._tick = entry, tick

    def update(self, count: int) -> None:
        self._done += count
        if max(self._done, self.total) > MAX_DOWNLOAD_BYTES:
            raise InputError(
                f"{self._entry} is over the limit of {size_text(MAX_DOWNLOAD_BYTES)} for a download: "
                "fetch it yourself and give the file."
            )
        self._tick(min(self._done / self.total, 1.0) if self.total else 0.0)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        self._tick(1.0)
