"""Find images that were cut from one place twice. In different halves, their noise passes for signal.

The sizes of an image's fine Fourier coefficients are a fingerprint of its noise that a shift hardly changes.
They propose a partner, and the phases then decide.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from orient_core.data import Array, Images, Stack
from orient_core.errors import InputError
from orient_core.imaging.fourier import frequencies
from orient_core.imaging.particle import distances
from orient_core.io.metadata import Metadata
from orient_core.io.star import Table
from orient_core.prepare.background import find_background
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import map_batches

# In cycles a pixel. Coarser detail is mostly the particle, and finer detail may have been filtered away.
_BAND = (0.2, 0.45)
_FEATURES = 384
# Fingerprints and phases must each correlate this well. Copies do until they are a fifth of the box apart.
_ALIKE = 0.35
# Of the box. Outside this radius lies ice, which must match too, but has fewer pixels to show it.
_RIM = 0.42
_ALIKE_RIMS = 0.2
# Unrelated images stay within this many standard errors.
_CHANCE = 6
# Past this many images, comparing each with all others would take longer than the run.
_MOST_COMPARED = 20_000
# A sample holds both images of this many pairs, times the share of copies: five where that is 1 in 200.
_SAMPLED_PAIRS = 1000
_BATCH = 200
# Of the distance at which a pick usually has its third neighbour.
_CLOSE = 0.4
_PLACE = ("rlnMicrographName", "rlnCoordinateX", "rlnCoordinateY")


def find_originals(stack: Stack, tick: Tick) -> Array:
    """(K,) for each image the first that it is a copy of, or else its own row."""
    pairs = [np.zeros((2, 0), int)]
    if find_background(stack.images).noisy:
        blocks = list(_blocks(stack))
        if len(blocks) > 1 and not _sample_has_copies(stack.images, np.concatenate(blocks), part(tick, 0, 0)):
            blocks = []
        for done, rows in enumerate(blocks):
            pairs.append(
                rows[_pair_up(stack.images, rows, part(tick, done / len(blocks), (done + 1) / len(blocks)))]
            )
    first, second = np.concatenate(pairs, axis=1)
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(stack), len(stack)))
    groups = connected_components(links, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]


def find_earlier(new: Stack, old: Metadata, read: Callable[[Metadata, int], Images], tick: Tick) -> Array:
    """(K,) for each new image the row of `old` that it is a copy of, or else −1.

    The places of the picks propose them, where the tables have those. The images decide, if `read` can give
    them at one box.
    """
    near = np.full(len(new), -1)
    theirs = np.arange(len(old))[-_MOST_COMPARED:]
    ours = np.arange(len(new))
    tables = [old.table, new.metadata.table]
    if all(table.has(*_PLACE) for table in tables):
        old_points, new_points = np.split(_points(tables), [len(old)])
        tree = KDTree(old_points)
        apart, nearest = tree.query(new_points)
        usual = np.median(tree.query(old_points[theirs], [4])[0])
        ours = np.flatnonzero((apart <= _CLOSE * usual) & (old_points[nearest, 2] == new_points[:, 2]))
        near[ours] = nearest[ours]
    earlier = np.full(len(new), -1)
    for start in range(0, len(ours), _MOST_COMPARED):
        block = ours[start : start + _MOST_COMPARED]
        rows = np.unique(near[block]) if near.max() >= 0 else theirs
        try:
            images = read(old.take(rows), new.box), read(new.metadata.take(block), new.box)
        except InputError:
            return near
        if images[0].shape[1:] != images[1].shape[1:] or not find_background(images[1]).noisy:
            return near
        later, first = _pair_up(np.concatenate(images), np.arange(len(rows) + len(block)), tick)
        across = (later >= len(rows)) & (first < len(rows))
        earlier[block[later[across] - len(rows)]] = rows[first[across]]
    return earlier


def _points(tables: list[Table]) -> Array:
    """(K, 3) the picks of all tables. Different micrographs lie far apart along the third axis."""
    names = [name.rpartition("/")[2] for table in tables for name in table.texts(_PLACE[0])]
    places = np.concatenate([table.numbers(*_PLACE[1:]) for table in tables])
    return np.column_stack([places, np.unique(names, return_inverse=True)[1] * (1 + 10 * np.ptp(places))])


def _blocks(stack: Stack) -> Iterator[Array]:
    """The rows that are compared with each other. Of a large set, only picks that lie close to another."""
    rows = np.arange(len(stack))
    table = stack.metadata.table
    if len(rows) > _MOST_COMPARED and table.has(*_PLACE):
        points = _points([table])
        apart = KDTree(points).query(points, [2, 4])[0]
        rows = rows[apart[:, 0] <= _CLOSE * np.median(apart[:, 1])]
        rows = rows[np.argsort(points[rows, 2], kind="stable")]
    if len(rows) > 1:
        yield from np.array_split(rows, -(-len(rows) // _MOST_COMPARED))


def _sample_has_copies(images: Images, rows: Array, tick: Tick) -> bool:
    """Where a random sample of the rows has none, they are too few to lift the FSC."""
    count = int(np.sqrt(_SAMPLED_PAIRS * len(rows)))
    sample = np.sort(np.random.default_rng(0).permutation(rows)[:count])
    return bool(_pair_up(images, sample, tick).size)


def _pair_up(images: Images, rows: Array, tick: Tick) -> Array:
    """(2, m) places among the rows."""
    box = images.shape[-1]
    radii = np.hypot(*frequencies(box))
    band = (radii > _BAND[0]) & (radii < _BAND[1])
    chosen = np.flatnonzero(band)[:: -(-band.sum() // _FEATURES)]
    window = np.outer(*[np.hanning(box).astype(np.float32)] * 2)

    def spectra(places: slice | Array) -> Array:
        return scipy.fft.rfft2(images[rows[places]] * window)

    def measure(batch: slice) -> Array:
        return np.abs(spectra(batch).reshape(-1, band.size)[:, chosen])

    sizes = np.concatenate(map_batches(measure, len(rows), _BATCH, part(tick, 0, 0.6)))
    sizes /= sizes.mean(axis=0) + 1e-30
    sizes -= sizes.mean(axis=1, keepdims=True)
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True) + 1e-30
    # The window ties each coefficient to about three others.
    least = max(_ALIKE, _CHANCE / np.sqrt(band.sum() / 2))

    def find_partners(batch: slice) -> Array:
        """Each image's likeliest original among those before it."""
        likeness = sizes[batch] @ sizes[: batch.stop].T
        likeness[:, batch] = np.tril(likeness[:, batch], -1)
        later = np.flatnonzero(likeness.max(axis=1) > _ALIKE)
        earlier = likeness[later].argmax(axis=1)
        later += batch.start
        if len(later):
            cross = spectra(later) * spectra(earlier).conj()
            phases = cross / (np.abs(cross) + 1e-30) * band
            peaks = scipy.fft.irfft2(phases, (box, box)).reshape(len(later), -1)
            sure = peaks.max(axis=1) / scipy.fft.irfft2(band, (box, box))[0, 0] > least
            for pair in np.flatnonzero(sure):
                both = images[rows[[earlier[pair], later[pair]]]]
                sure[pair] = _share_background(both, divmod(peaks[pair].argmax(), box), band)
            later, earlier = later[sure], earlier[sure]
        return np.array([later, earlier])

    return np.concatenate(map_batches(find_partners, len(rows), _BATCH, part(tick, 0.6, 1)), axis=1)


def _share_background(both: Array, shift: tuple[int, int], band: Array) -> bool:
    """Two bright particles of one view match too, but not in the ice around them."""
    box = both.shape[-1]
    first, second = scipy.fft.irfft2(scipy.fft.rfft2(both) * band, (box, box))
    rim = distances(box) > _RIM * box
    first = np.roll(first * rim, shift, axis=(0, 1))
    shared = rim & (first != 0)
    return bool(np.corrcoef(first[shared], second[shared])[0, 1] > _ALIKE_RIMS)
