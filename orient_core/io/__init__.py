"""File formats: maps, stacks, poses, common lines and downloads."""

from typing import TYPE_CHECKING

from orient_core.runtime.facade import load_on_use

if TYPE_CHECKING:
    from orient_core.io.emdb import SUGGESTIONS, entry_name, fetch_emdb, fetch_entry, is_emdb_id, is_entry
    from orient_core.io.export import (
        bild_text,
        csv_text,
        star_text,
        subset_cs_bytes,
        subset_star_text,
        write_poses,
    )
    from orient_core.io.maps import MAP_SUFFIXES, map_bytes, read_map, write_map
    from orient_core.io.npy import read_lines
    from orient_core.io.poses import POSE_SUFFIXES, Poses, read_poses
    from orient_core.terms import Optics

__all__ = [
    "MAP_SUFFIXES",
    "POSE_SUFFIXES",
    "SUGGESTIONS",
    "Optics",
    "Poses",
    "bild_text",
    "csv_text",
    "entry_name",
    "fetch_emdb",
    "fetch_entry",
    "is_emdb_id",
    "is_entry",
    "map_bytes",
    "read_lines",
    "read_map",
    "read_poses",
    "star_text",
    "subset_cs_bytes",
    "subset_star_text",
    "write_map",
    "write_poses",
]

__getattr__, __dir__ = load_on_use(__name__)
