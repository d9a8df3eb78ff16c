"""The checked exemplar, and the ways in which pixels are taken from it."""

import copy

import numpy as np
import pytest

import volsynth as vs
from volsynth._core.job import Job
from volsynth._exemplar.picture import Picture, Section
from volsynth._exemplar.views import arrange
from volsynth._synthesis.encodings.base import Needs
from volsynth._synthesis.encodings.tones import Tones


@pytest.fixture
def picture():
    """Two sections of different sizes, whose pixels are numbered from 0 to 49."""
    first, second = np.split(np.arange(50), [20])
    return Picture((Section("xz", first.reshape(1, 4, 5)), Section("xz", second.reshape(1, 6, 5))))


def test_pixels_go_out_and_back_in_order(picture):
    assert picture.pixels().tolist() == [list(range(50))]
    assert (picture.area, picture.size) == (50, (6, 5))
    assert picture.with_pixels(-picture.pixels()).sections[1].pixels[0, 1].tolist() == [-25, -26, -27, -28, -29]


def test_places_keep_their_margin_in_every_section(picture):
    def values(most):
        pairs = zip(picture.sections, picture.places(1, most), strict=True)
        return [value for section, places in pairs for value in section.pixels[0, *places].tolist()]

    inner = [6, 7, 8, 11, 12, 13, 26, 27, 28, 31, 32, 33, 36, 37, 38, 41, 42, 43]
    assert values(100) == inner
    assert len(set(values(10)) & set(inner)) == 10


def test_planes_share_a_picture_by_index(blobs):
    assert arrange(blobs, 3, "isotropic", None, True).planes == {"xz": 0, "yz": 0, "xy": 0}
    assert arrange({"yz": blobs.T, "xy": blobs}, 3, "layered", None, True).planes == {"xz": 0, "yz": 0, "xy": 1}


def test_a_copy_of_a_synthesizer_makes_the_same_phases(blobs):
    synthesizer = vs.Synthesizer(blobs > 128, 16, method=vs.Optimize(iterations=1))
    np.testing.assert_array_equal(copy.deepcopy(synthesizer).sample(0), synthesizer.sample(0))


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_decoding_drops_channels_that_only_guide_the_method(colours, channel_axis, workers, rng):
    image = colours if channel_axis else colours[..., 0]
    encoding = Tones(arrange(image, 2, "auto", channel_axis, False), Needs())
    own = encoding.pictures[0].whole()[:, :, None]
    field = np.concatenate([own, 127 * rng.random((1, *own.shape[1:]), np.float32)])
    in_blocks = encoding.look_up(workers, field.copy(), (96, 96), encoding.identity())
    for result in (in_blocks, encoding.decode(Job(workers, 0), field, (96, 96), None)):
        np.testing.assert_array_equal(result.reshape(image.shape), image)
