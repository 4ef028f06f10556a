"""Bring PDB files as other programs write them into the form that gemmi reads whole."""

import re

ALL_CHAINS = "*"

_ATOM = re.compile(r"^(?:ATOM|HETATM).*", re.MULTILINE)
_CHAIN_COLUMN = slice(21, 22)
_ELEMENT_COLUMNS = slice(76, 78)
_COORDINATE_STARTS = (30, 38, 46)


def split_at_ends(text: str) -> list[str]:
    """Each stretch of atoms that an END closes, as a file of its own.

    One that only adds new chains, without a header, gets the assembly of the stretch before it.
    """
    files = []
    assembly = ""
    seen: set[str] = set()
    for stretch in re.split(r"^END\b.*", text, flags=re.MULTILINE):
        own = "".join(re.findall(r"^(?:REMARK 350|MTRIX).*\n", stretch, re.MULTILINE))
        chains = {atom[_CHAIN_COLUMN] for atom in _ATOM.findall(stretch)}
        if own or chains & seen or re.search(r"^HEADER", stretch, re.MULTILINE):
            assembly = own
            seen = set()
        seen |= chains
        if chains:
            files.append(_mended(stretch if own else f"{assembly}{stretch}"))
    return files


def _mended(text: str) -> str:
    # gemmi numbers the models by itself where ENDMDL alone separates them.
    text = re.sub(r"^MODEL\b.*", "ENDMDL", text, flags=re.MULTILINE)
    return _with_biomt_headings(_ATOM.sub(_plain_atom, text))


def _plain_atom(match: re.Match[str]) -> str:
    """Old files keep a line number in the last columns. X stops gemmi from guessing the element."""
    element = match[0][_ELEMENT_COLUMNS].strip()
    start = match[0][: _ELEMENT_COLUMNS.start]
    try:
        for column in _COORDINATE_STARTS:
            float(start[column : column + 8])
    except ValueError:
        # gemmi would read 0 in their place.
        raise ValueError(f"an atom lacks coordinates: {start}") from None
    return f"{start:{_ELEMENT_COLUMNS.start}}{element if element.isalpha() else 'X':>2}"


def _with_biomt_headings(text: str) -> str:
    """Some programs leave out the headings before the BIOMT rows."""
    first = re.search(r"^REMARK 350 +(BIOMOLECULE:|APPLY THE|BIOMT1)", text, re.MULTILINE)
    if first is None or first[1] == "BIOMOLECULE:":
        return text
    headings = "REMARK 350 BIOMOLECULE: 1\n"
    if first[1] == "BIOMT1":
        headings += f"REMARK 350 APPLY THE FOLLOWING TO CHAINS: {ALL_CHAINS}\n"
    return text[: first.start()] + headings + text[first.start() :]
