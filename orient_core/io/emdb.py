"""Maps from the Electron Microscopy Data Bank, downloaded once."""

import os
import re
from pathlib import Path
from typing import Any

from orient_core.errors import InputError
from orient_core.io.mrc import open_mrc
from orient_core.io.opening import quoted, size_text
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.resources import data_home

SUGGESTIONS = {
    "EMD-1832": "Asymmetric and smooth, 64³",
    "EMD-1883": "Asymmetric and smooth, 70³",
    "EMD-1080": "GroEL with D7 symmetry, 100³",
    "EMD-2660": "The 80S ribosome of the malaria parasite; a large download",
}
MAX_DOWNLOAD_BYTES = 4 * 2**30
_ARCHIVE = "https://ftp.ebi.ac.uk/pub/databases/emdb/structures"
_ENTRY = re.compile(r"\s*emdb?[-_ ]?([0-9]{4,6})\s*", re.IGNORECASE)
_TIMEOUT_SECONDS = 10


def is_emdb_id(text: str) -> bool:
    """Whether the text names an entry, as EMD-1832 or emd_1832 do."""
    return _ENTRY.fullmatch(text) is not None


def fetch_emdb(entry: str, tick: Tick = no_tick) -> Path:
    """The cached file of an entry's map. `ORIENTLAB_EMDB_URL` names a mirror of the `structures` folder."""
    match = _ENTRY.fullmatch(entry)
    if not match:
        raise InputError(f"{quoted(entry)} is not an EMDB entry: write it like EMD-1832.")
    entry, name = f"EMD-{match[1]}", f"emd_{match[1]}.map.gz"
    folder = data_home() / "emdb"
    if (folder / name).is_file():
        return folder / name

    import pooch
    import requests

    def download(url: str, draft: str, _: Any) -> None:
        progress = _Progress(entry, tick)
        pooch.HTTPDownloader(progress, chunk_size=2**16, timeout=_TIMEOUT_SECONDS)(url, draft, None)
        try:
            mrc = open_mrc(Path(draft))
            next(mrc.sections([mrc.shape[0] - 1]))
        except InputError:
            raise InputError(f"What arrived for {entry} is not a whole MRC map: try again later.") from None

    pooch.get_logger().setLevel("WARNING")
    url = f"{(os.environ.get('ORIENTLAB_EMDB_URL') or _ARCHIVE).rstrip('/')}/{entry}/map/{name}"
    try:
        return Path(pooch.retrieve(url, None, name, folder, downloader=download))
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", None)
        if status == 404:
            raise InputError(f"EMDB has no map {entry}: check the number.") from None
        raise InputError(f"EMDB answered with error {status} for {entry}: try again later.") from None
    except requests.RequestException:
        raise InputError(
            f"Cannot download {entry}: EMDB is out of reach, or you are offline. "
            "Check the connection, or choose a built-in map or a file."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot store {entry} ({error.strerror}): free some space, or set ORIENTLAB_HOME."
        ) from None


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
