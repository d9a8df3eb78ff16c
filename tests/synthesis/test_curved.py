"""Layers with an up and a down, and exemplars whose own layers are curved."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import volsynth as vs
from volsynth._exemplar.normals import consistently_signed

SAWTOOTH = np.tile((np.arange(72) % 12 * 20).astype(np.uint8)[:, None], 72)


def offsets(shape):
    return np.indices(shape) - (np.reshape(shape, (-1, *[1] * len(shape))) - 1) / 2


def rings(side, spacing):
    return np.hypot(*offsets((side, side))) % spacing / spacing


@pytest.mark.parametrize(
    ("method", "shape", "orientation"),
    [
        ("optimize", (80, 80), "concentric"),
        ("optimize", (80, 80), np.cos(np.hypot(*offsets((80, 80))) / 2)),
        ("optimize", (44, 44, 44), "concentric"),
        (vs.Structure(angle_step=20), (80, 80), "concentric"),
    ],
    ids=["named", "guide", "3D", "structure"],
)
def test_a_sawtooth_faces_the_same_way_all_round_an_onion(method, shape, orientation):
    """Down the exemplar's rows the grey rises slowly and drops at once, so outward it must do the same."""
    result = vs.synthesize(SAWTOOTH, shape, seed=0, method=method, orientation=orientation, segmented=False)
    radii = offsets(shape)
    outward = (np.array(np.gradient(result.astype(float))) * radii).sum(0)
    lengths = np.linalg.norm(radii, axis=0)
    for axis, sign in np.ndindex(len(shape), 2):
        sector = (radii[axis] * (1 - 2 * sign) > 0.7 * lengths) & (lengths > 6) & (lengths < shape[0] / 2 - 2)
        assert np.mean(outward[sector] > 0) > 0.6


@pytest.mark.parametrize("shape", [(300, 301), (20, 21, 22)])
def test_normals_of_any_sign_are_made_to_point_outward(rng, shape):
    radii = np.moveaxis(offsets(shape), 0, -1)
    lengths = np.linalg.norm(radii, axis=-1, keepdims=True)
    signed = consistently_signed(radii / lengths * rng.choice([-1, 1], lengths.shape))
    assert ((signed * radii).sum(-1) > 0)[lengths[..., 0] > 4].all()


def period_down(image):
    """From the peak of the columns' mean spectrum."""
    columns = (image - image.mean(0)) * np.hanning(len(image))[:, None]
    return 4096 / (200 + (np.abs(np.fft.rfft(columns, 4096, 0)) ** 2).mean(1)[200:].argmax())


@pytest.mark.parametrize("spacing", [5.5, 8])
def test_rings_come_out_level_with_their_spacing_and_their_up(spacing):
    smooth = ndimage.gaussian_filter(rings(220, spacing), 0.6)
    level = vs.prepare.unbend(vs.Image(smooth, pixel_size=1e-10))
    assert level.pixel_size == 1e-10
    assert level.data.size > 0.5 * smooth.size
    assert np.quantile(np.abs(vs.analysis.structure_tensor(level.data).orientation), 0.9) < 8
    assert period_down(level.data) == pytest.approx(spacing, rel=0.03)
    steps = np.diff(level.data, axis=0)
    for rows in np.array_split(steps, 3):
        assert all(np.mean(part**3) < 0 for part in np.array_split(rows, 3, axis=1))


def test_nothing_outside_the_mask_is_used(rng):
    image, mask = rings(160, 6), np.hypot(*offsets((160, 160))) < 75
    mask[70:76, 110:120] = False
    first, second = (
        vs.prepare.unbend(vs.Image(np.where(mask, image, outside), mask=mask)).data
        for outside in (0, 1000 * rng.random(image.shape))
    )
    np.testing.assert_array_equal(first, second)
    assert np.abs(vs.analysis.structure_tensor(first, 3).orientation).mean() < 8


def test_labels_and_colours_are_kept():
    labels = np.where(rings(128, 7) < 0.3, 9, 200).astype(np.uint16)
    level = vs.prepare.unbend(labels).data
    assert (level.dtype, set(np.unique(level))) == (labels.dtype, {9, 200})
    assert np.mean(level == 9) == pytest.approx(0.3, abs=0.03)
    colour = vs.prepare.unbend(vs.Image(np.dstack([rings(128, 7), -rings(128, 7) / 2]), channel_axis=-1))
    assert np.corrcoef(colour.data.reshape(-1, 2).T)[0, 1] < -0.999


def test_images_that_cannot_be_unbent():
    with pytest.raises(ValueError, match="found no piece of 48 x 56 pixels"):
        vs.prepare.unbend(rings(40, 8), 8)
    with pytest.raises(ValueError, match="spacing=1 must be"):
        vs.prepare.unbend(rings(40, 8), 1)


def test_the_flag_unbends_and_replays(cli):
    tifffile.imwrite("in.tif", np.cos(2 * np.pi * rings(128, 6)).astype("f4"))
    assert "unbent" in cli("synthesize", "in.tif", "-o", "a.tif", "--size", "48,48", "--unbend").err
    cli("synthesize", "--config", "a.tif", "-o", "b.tif")
    assert np.median(np.abs(vs.analysis.structure_tensor(vs.read("b.tif").data).orientation)) < 8


def test_the_soot_onion_serves_whole(data):
    image = vs.read(data / "raw" / "soot_hrtem.tif").data
    mask, level = vs.prepare.mask_background(image).mask, vs.prepare.unbend(image).data
    assert 0.6 * mask.sum() < level.size < mask.sum()

    def spacing(picture):
        power = np.abs(np.fft.fft2(picture, (512, 512))) ** 2
        frequencies = np.hypot(*np.meshgrid(*[np.fft.fftfreq(512)] * 2))
        band = (frequencies > 1 / 10) & (frequencies < 1 / 5)
        return 1 / np.average(frequencies[band], weights=power[band])

    results = [vs.synthesize(level, (160, 160), seed=0, orientation=way) for way in (None, "concentric")]
    for result in (level, *results):
        assert spacing(result - result.mean()) == pytest.approx(spacing((image - image[mask].mean()) * mask), rel=0.03)
