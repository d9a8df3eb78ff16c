"""Times a volume of 128³ and one of ten times the voxels, and prints the table of docs/performance.md.

python benches/scaling.py [--shared FOLDER]
"""

import logging
from functools import partial

from common import announce, exemplar, labelled, make_parser, print_heading, print_row, timed

import volsynth as vs

SHAPES = [(128, 128, 128), (256, 256, 320)]


def main() -> None:
    shared = make_parser(__doc__).parse_args().shared
    logging.disable()
    files = {"grey": "carbon.png", "phases": "berea.png"}
    announce(shared, *files.values())
    images = {labelled(name, shared, file): exemplar(shared, file) for name, file in files.items()}
    images["grains"] = vs.draw_sample("polycrystal", 192)
    print_heading("Exemplar", "128³, seconds", "256 x 256 x 320, seconds", "Ratio")
    for name, image in images.items():
        vs.synthesize(image, 16, seed=0)
        jobs = [partial(vs.synthesize, image, shape, seed=1, threads=2) for shape in SHAPES]
        small, large = map(min, zip(*([timed(job)[0] for job in jobs] for _ in range(2)), strict=True))
        print_row([name, f"{small:.2f}", f"{large:.1f}", f"{large / small:.1f}"])


if __name__ == "__main__":
    main()
