"""Times blockwise synthesis from carbon.png, and looks for seams. Prints the figures of docs/large.md.

python benches/large.py [--size 1024] [--folder FOLDER]
"""

import tempfile
from pathlib import Path

import numpy as np
from common import REFEREE, announce, exemplar, in_new_process, labelled, make_parser, peak_megabytes, referee, timed

import volsynth as vs
from volsynth._io.ome_zarr import our_entry
from volsynth._synthesis.blocks.layout import OVERLAP

CLUSTER_SHAPE, CLUSTER_MEMORY = (256, 256, 512), "280MB"


def title(shared: Path, text: str, *judges: str) -> str:
    return labelled(text, shared, "carbon.png", *judges)


def make(shared: Path, store: Path, size: int) -> str:
    seconds, _ = timed(lambda: vs.synthesize_zarr(exemplar(shared, "carbon.png"), store, size, seed=0))
    peak = peak_megabytes()
    return f"{seconds:.0f} s, {seconds / size**3 * 1e9:.0f} ns a voxel, peak {peak:.0f} MB"


def stream(shared: Path, store: Path) -> str:
    evaluating, evaluation = timed(lambda: vs.evaluate(exemplar(shared, "carbon.png"), vs.read(store)))
    converting, _ = timed(lambda: vs.write(store.with_suffix(".tif"), vs.read(store)))
    times = f"{evaluating:.0f} s, to TIFF {converting:.0f} s"
    return f"{title(shared, 'evaluate')} {times}, peak {peak_megabytes():.0f} MB. {evaluation.verdict}"


def seams(shared: Path, store: Path) -> None:
    volume, (y, x, z) = np.asarray(vs.read(store)), our_entry(store)["job"]["memory"][-1]
    size = len(volume)
    for axis, count in ((axis, count) for axis, count in enumerate((z, y, x)) if count > 1):
        slices, faces = np.moveaxis(volume, axis, 0)[:, ::2, ::2], np.arange(count) * size // count
        steps = np.array([np.abs(slices[at].astype(np.int16) - slices[at - 1]).mean() for at in range(size)])
        near = (faces[:, None] + np.arange(-OVERLAP, OVERLAP + 1)) % size
        gaps = steps / np.delete(steps, near).mean() - 1
        print(f"{title(shared, 'zyx'[axis])}: step across faces", *(f"{gap:+.1%}" for gap in gaps[faces]), end="; ")
        print(f"at most {np.abs(gaps[near]).max():.1%} in overlaps, {np.abs(np.delete(gaps, near)).max():.1%} outside")
    side = size // max(y, x, z)
    blocks = volume.reshape((size // side, side) * 3)[:, ::5, :, ::5, :, ::5].transpose(0, 2, 4, 1, 3, 5)
    likeness = np.triu(np.corrcoef(blocks.reshape((size // side) ** 3, -1)), 1)
    print(f"{title(shared, 'blocks')} correlate by {np.abs(likeness).max():.3f} at most")
    judge, image = referee(shared), exemplar(shared, "carbon.png").data.astype(float)
    parts, faces = [slice(start, start + 256) for start in (0, 256)], np.arange(x) * size // x
    cuts = {
        "in faces": [volume[down, along, at] for at in faces for down in parts for along in parts],
        "across faces": [volume[down, at, 128:384] for at in range(40, size, size // 4) for down in parts],
        "between faces": [volume[down, along, at + 60] for at in faces for down in parts for along in parts],
    }
    for name, sections in cuts.items():
        if judge:
            figures = judge.score(image, [one.astype(float) for one in sections], True, True)
            print(title(shared, name), figures, judge.misses(figures, judge.floor(image, True)) or "passes")
        else:
            good = sum(vs.evaluate(image, one.astype(float)).good for one in sections)
            print(f"{title(shared, name, REFEREE)}: {good} of {len(sections)} sections are Good")


def on_workers(shared: Path, folder: Path) -> None:
    from distributed import Client

    for count in (1, 2):
        with Client(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            job = exemplar(shared, "carbon.png"), folder / f"{count}.zarr", CLUSTER_SHAPE
            options = {"seed": 0, "memory": CLUSTER_MEMORY, "client": client}
            seconds, _ = timed(lambda: vs.synthesize_zarr(*job, **options))  # noqa: B023
            print(f"{title(shared, f'{count} workers')}: {seconds:.1f} s")


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--size", type=int, default=1024, help="a multiple of 256, from 512")
    parser.add_argument("--folder", type=Path, help="on a disk with 5 bytes free for each voxel")
    options = parser.parse_args()
    announce(options.shared, "carbon.png", REFEREE)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        store = Path(folder, "large.zarr")
        made = in_new_process(make, options.shared, store, options.size)
        print(f"{title(options.shared, f'{options.size}³')}: {made}", flush=True)
        print(in_new_process(stream, options.shared, store), flush=True)
        seams(options.shared, store)
        on_workers(options.shared, Path(folder))


if __name__ == "__main__":
    main()
