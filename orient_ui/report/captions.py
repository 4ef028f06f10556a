"""What each figure of a diagnosis shows, for the page and the report alike."""

from orient_core.diagnose.directional import HARMLESS_CFAR, Directional
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF
from orient_ui.report.subject import Subject

SAMPLING = "Each image fills one plane of Fourier space. The map is blurred along any dark direction."
FSC = "It says how well two half maps agree at each scale, and the resolution is where it falls to 0.143."
CONES = "The FSC of the half maps, within cones of 20° about each direction. The dotted line is at 0.143."
CHECK = "A true preference is crowded among the confirmed images. Each plot is scaled by its own count."
VIEWS = "The density of the viewing directions on an equal-area map, on which even views have the value 1."
TILTS = (
    "The SCF* to expect at each angle of the stage. The dotted line is the limit of "
    f"{HARMLESS_SCF} that cryoSPARC's guide uses."
)
TILTED = "The viewing directions to expect at that tilt."
ICE = (
    "A tilt spreads each view over a ring. With that undone, the views show what the specimen itself prefers."
)
MORE_ERROR = "In simulations, the worst direction then came within 15% of today's best resolution."

_SMEARED = {
    "true": "The simulated molecule and a single point, as these views would smear them.",
    "own": "Your map and a single point, as these views would smear them. The map has their blur already, "
    "so truly even views would be sharper than the lower row.",
    "built-in": "A built-in molecule and a single point, as these views would smear them.",
}


def smear_caption(whose: str) -> str:
    return f"{_SMEARED[whose]} The noise is an example."


def resolution_caption(found: Directional) -> str:
    return (
        f"The cFAR is {found.cfar:.2f}, and cryoSPARC's limit for its own is {HARMLESS_CFAR}. "
        "Noise alone lowers it: "
        f"even views would give about {found.even_cfar:.2f}."
    )


def clumps_text(subject: Subject) -> str:
    """Where the views gather."""
    clumps = subject.clumps
    shares = ", ".join(f"{each.share:.0%}" for each in clumps)
    even = ", ".join(f"{each.even_share:.0%}" for each in clumps)
    held = f"{shares} of the images within {clumps[0].radius_deg:.0f}°, where even views would put {even}"
    if not clumps[0].crowded:
        return f"The views form no clump. The commonest hold {held}."
    found = "one clump. It holds" if len(clumps) == 1 else f"{len(clumps)} clumps. They hold"
    return f"The views gather in {found} {held}."


def clumps_caption(subject: Subject) -> str:
    face = "the side of the molecule that those images look at"
    if not (subject.check or (subject.result and subject.result.stack)):
        return f"Each picture shows {face}. Opposite views count as one."
    return (
        "In a true view the mean image matches the map's projection and shows detail, while junk gives a "
        f"blur. The face is {face}. Opposite views count as one."
    )
