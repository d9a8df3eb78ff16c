"""Finding what is no material, and finding nothing where all is."""

import numpy as np
import pytest
from drawing import as_jpeg, disc, rock, scanned, smooth_noise, with_bar
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import volsynth as vs
from volsynth._exemplar.gathering import gather

SIZE = (192, 192)


def material(pixels):
    mask = vs.prepare.mask_background(vs.Image(pixels, channel_axis=-1 if pixels.ndim == 3 else None)).mask
    return np.ones(pixels.shape[:2], bool) if mask is None else mask


def outlined(pixels, inside, value=0):
    return np.where(inside, pixels, value).astype(np.uint8), ~inside


def padded(pixels, widths, value):
    return np.pad(pixels, widths, constant_values=value), np.pad(np.zeros(SIZE, bool), widths, constant_values=True)


def in_vacuum(seed):
    inside = disc(SIZE, 1.3, 70)
    fringes = smooth_noise(SIZE, seed, 1.2) * 40 * inside
    return (128 + fringes + np.random.default_rng(seed).normal(0, 4, SIZE)).clip(0, 255).astype(np.uint8), ~inside


KINDS = {
    "core": lambda r, seed: outlined(r, disc(SIZE)),
    "core in the solid's label": lambda r, seed: outlined(r, disc(SIZE), 255),
    "core in a label of its own": lambda r, seed: outlined(r, disc(SIZE), 128),
    "small core off the middle": lambda r, seed: outlined(r, disc(SIZE, 0.7, 9)),
    "core that the frame cuts": lambda r, seed: outlined(r, disc(SIZE, 1.15)),
    "grey core": lambda r, seed: outlined(scanned(r, seed), disc(SIZE)),
    "core in noisy air": lambda r, seed: (scanned(r * disc(SIZE), seed), ~disc(SIZE)),
    "core as JPEG": lambda r, seed: (as_jpeg(r * disc(SIZE)), ~disc(SIZE)),
    "turned": lambda r, seed: (ndimage.rotate(r, 20, order=0), ndimage.rotate(np.ones(SIZE), 20, order=0) == 0),
    "margin": lambda r, seed: padded(r, 10, 255),
    "thin margin": lambda r, seed: padded(r, 2, 0),
    "margin below": lambda r, seed: padded(scanned(r, seed), ((0, 30), (0, 0)), 255),
    "bar in a third label": lambda r, seed: with_bar(r, 128),
    "bar on a box": lambda r, seed: with_bar(r, 0, box=255),
    "red bar": lambda r, seed: with_bar(np.dstack([r] * 3), (255, 0, 0)),
    "bar at the top of a scan": lambda r, seed: with_bar(scanned(r, seed), 0, (25, 10), thickness=2),
    "vacuum": lambda r, seed: in_vacuum(seed),
}


@pytest.mark.parametrize("kind", KINDS)
def test_background_is_left_out_and_little_else(kind):
    for seed in (11, 12):
        pixels, background = KINDS[kind](rock(SIZE, seed=seed), seed)
        found = material(pixels)
        assert found[background].mean() < 0.002
        assert found[~background].mean() > 0.9


def test_a_saved_plot_loses_its_axes_and_colour_bar(tmp_path):
    figure = Figure((4, 3), 100)
    axes = figure.subplots()
    figure.colorbar(axes.imshow(scanned(rock()), cmap="gray"))
    figure.savefig(tmp_path / "plot.png")
    rows, columns = np.nonzero(material(np.array(Image.open(tmp_path / "plot.png").convert("L"))))
    box = axes.get_window_extent()
    gaps = np.array(
        [columns.min() - box.x0, box.x1 - columns.max(), rows.min() - 300 + box.y1, 300 - box.y0 - rows.max()]
    )
    assert ((gaps > 0) & (gaps < 5)).all()


def test_material_that_only_looks_plain_is_kept():
    y, x = np.indices(SIZE)
    big_grain = np.where(np.hypot(y, x) < 60, 255, rock(sigma=6)).astype(np.uint8)
    lattice = (np.hypot(y % 24 - 12, x % 24 - 12) < 8).astype(np.uint8)
    layers = ((y + 3) // 12 % 2).astype(np.uint8)
    dense_top = (smooth_noise(SIZE) < np.linspace(-4, 1, 192)[:, None]).astype(np.uint8)
    for pixels in (big_grain, scanned(big_grain), lattice, layers, dense_top, rock(porosity=0.02), rock(sigma=20)):
        assert material(pixels).all()


def test_a_scanned_core_loses_its_outside_in_every_slice():
    inside = disc((64, 64))
    for axis in (0, 2):
        (found,) = gather(np.moveaxis(rock((20, 64, 64), sigma=2) * inside, 0, axis), None)["xz"]
        mask = np.moveaxis(found.as_given.mask, axis, 0)
        assert not mask[:, ~inside].any()
        assert mask[:, inside].mean() > 0.93


def test_the_vacuum_and_the_bar_of_a_real_micrograph(data):
    found = material(vs.read(data / "raw" / "soot_hrtem.tif").data)
    for empty in (np.s_[:330, :170], np.s_[:30], np.s_[:150, 485:], np.s_[468:498, 14:107]):
        assert not found[empty].any()
    for soot in (np.s_[90:, 260:430], np.s_[380:440, :110]):
        assert found[soot].all()


def test_real_exemplars_and_slices_lose_no_pixel_and_keep_their_values(data):
    images = [vs.read(path) for path in sorted((data / "exemplars").iterdir())]
    for path in sorted((data / "volumes").glob("*.tif")):
        volume = vs.read(path).data
        images += [volume.take(volume.shape[axis] * fifth // 5, axis) for axis in range(3) for fifth in (0, 3)]
    for image in images:
        (found,) = gather(image, None)["xz"]
        assert found.mask is None
        np.testing.assert_array_equal(found, image)
