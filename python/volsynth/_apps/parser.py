"""The commands and their flags. They use argparse, which loads fast enough for --help to answer at once."""

import argparse
from typing import Any, NoReturn

from volsynth._kernels import __version__

_FORMATS = ".tif, .ome.tif, .mrc, .vti, .mhd, .raw, .npy or .png"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could break when a flag is added. A flag that is not given is
        # left out, so that a settings file can fill it.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="volsynth", description="From one 2D micrograph to a 3D volume of the same material.")
    parser.add_argument("--version", action="version", version=f"volsynth {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")

    synthesize = command("synthesize", "make a volume or an image from a micrograph")
    synthesize.add_argument(
        "exemplar",
        nargs="*",
        metavar="EXEMPLAR",
        help="micrographs of one material, a stack, a folder of slices, or .npz statistics",
    )
    synthesize.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=f"{_FORMATS}; or .zarr, made block by block"
    )
    _add_job(synthesize, size=128)
    synthesize.add_argument("--method", metavar="NAME", help="a method or a preset; default: optimize")
    synthesize.add_argument("--set", action="append", metavar="KEY=VALUE", help="a setting of the method; repeatable")
    synthesize.add_argument("--config", metavar="FILE", help="a TOML file, or a result to replay; flags override it")
    synthesize.add_argument(
        "--orientation",
        metavar="NAME|FILE",
        help="concentric, cylindrical, waves[:KEY=VALUE,...], or a guide or normals",
    )
    synthesize.add_argument(
        "--graded", action=argparse.BooleanOptionalAction, help="keep the exemplar's trend down its rows, along z"
    )
    synthesize.add_argument("--count", type=int, metavar="N", help="N results, numbered, with seeds counting up")
    _add_cells(synthesize)
    large = synthesize.add_argument_group("large jobs")
    large.add_argument("--memory", metavar="SIZE", help="the most to use, such as 4GB (default for .zarr: 1GB)")
    large.add_argument("--scheduler", metavar="ADDRESS", help="run the blocks, or the results, on this Dask cluster")
    phases = synthesize.add_argument_group("phases and known voxels")
    phases.add_argument("--fractions", metavar="A,B,...", help="the share of each phase, in ascending label order")
    phases.add_argument("--known", metavar="FILE", help="voxels to keep, in a file of the result's size")
    phases.add_argument("--unknown", metavar="FILE", help="with --known: non-zero where voxels are to be made")
    phases.add_argument("--periodic", action=argparse.BooleanOptionalAction, help="whether faces wrap (default: yes)")

    evaluate = command("evaluate", "say how far a result can be trusted")
    evaluate.usage = "volsynth evaluate EXEMPLAR... RESULT [options]"
    evaluate.add_argument("files", nargs="+", metavar="EXEMPLAR RESULT", help="with views, RESULT alone")
    evaluate.add_argument("--json", action="store_true", help="print JSON")
    evaluate.add_argument("--fringes", action=argparse.BooleanOptionalAction, help="default: tracked if layered")

    compare = command("compare", "run several methods on one exemplar, side by side")
    compare.add_argument("exemplar", nargs="*", metavar="EXEMPLAR", help="micrographs of one material")
    compare.add_argument("--methods", metavar="A,B,...", help="methods or presets (default: all, and the thesis's)")
    _add_job(compare, size=64)
    for reader in (synthesize, evaluate):
        reader.add_argument(
            "--grains", action=argparse.BooleanOptionalAction, help="a polycrystal (default: for ids and EBSD maps)"
        )
    for reader in (synthesize, evaluate, compare):
        reader.add_argument("--report", metavar="FILE.html", help="write a self-contained page")
        _add_overwrite(reader)
        _add_exemplar(reader)

    analyse = command("analyse", "save the statistics that method parametric can synthesize from")
    analyse.add_argument("exemplar", metavar="EXEMPLAR", help="the micrograph")
    analyse.add_argument("-o", "--output", required=True, metavar="OUT.npz")
    analyse.add_argument("--set", action="append", metavar="KEY=VALUE", help="levels, orientations or window")
    _add_overwrite(analyse)
    _add_preparation(analyse)

    _add_properties(command("properties", "measure the transport, pores and interfaces of a segmented volume"))
    _add_atoms(command("atoms", "build an atomistic model of carbon from lattice fringes"))

    _add_predict(command("predict", "predict a material's 3D properties from a micrograph, with intervals"))

    convert = command("convert", "write a volume or a Zarr store in another format")
    convert.add_argument("file", metavar="FILE")
    convert.add_argument("-o", "--output", required=True, metavar="OUT", help=_FORMATS)
    _add_cells(convert)
    _add_overwrite(convert)
    _add_picking(convert)
    _add_pixel_size(convert)

    info = command("info", "show what a file holds")
    info.add_argument("file", metavar="FILE")
    info.add_argument("--json", action="store_true", help="print JSON")
    _add_picking(info)

    view = command("view", "open the napari window, to crop, mask and synthesize by eye")
    view.add_argument("file", nargs="?", metavar="FILE", help="a micrograph or a volume")

    demo = command("demo", "make a volume and a picture from a drawn sample")
    demo.add_argument("folder", nargs="?", metavar="FOLDER", help="default: volsynth-demo, numbered if that is taken")
    _add_overwrite(demo)
    return parser


def _add_predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("exemplar", nargs="*", metavar="EXEMPLAR", help="segmented micrographs of one material")
    _add_figures(parser, default="all that apply but the radii")
    parser.add_argument("--fractions", metavar="A,B,...", help="each phase's share in bulk, in ascending label order")
    parser.add_argument("--members", type=int, metavar="N", help="how many volumes to make (default: 4)")
    parser.add_argument("--size", metavar="N|Z,Y,X", help="of each volume (default: 128)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the first volume; default: drawn and reported")
    parser.add_argument("--threads", type=int, metavar="N", help="default: one per core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="make the volumes on this Dask cluster")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--report", metavar="FILE.html", help="write a self-contained page")
    _add_overwrite(parser)
    _add_exemplar(parser)


def _add_figures(parser: argparse.ArgumentParser, default: str) -> None:
    figures = "diffusivity, permeability, throat-radius, pore-radius, surface, triple-lines, conductivity"
    parser.add_argument("--phase", action="append", metavar="LABEL", help="repeatable; default: all")
    parser.add_argument("--figures", metavar="A,B,...", help=f"of {figures}; default: {default}")
    parser.add_argument("--axes", metavar="zyx", help="default: all")
    parser.add_argument("--conductivities", metavar="A,B,...", help="in ascending label order, or each as LABEL=VALUE")


def _add_properties(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("volume", metavar="VOLUME", help="a volume, an image or a Zarr store")
    _add_figures(parser, default="all that apply")
    _add_picking(parser)
    parser.add_argument("--pixel-size", metavar="LENGTH|Z,Y,X", help='such as "2 um"; replaces the file\'s calibration')
    parser.add_argument("--keep-data-bar", action="store_true", help="do not cut off what looks like a data bar")
    parser.add_argument("--threshold", type=int, metavar="N", help="segment a grey volume into N phases")
    parser.add_argument("--tolerance", type=float, metavar="ERROR", help="the solvers' relative error (default: 0.001)")
    parser.add_argument("--threads", type=int, metavar="N", help="default: one per core")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _add_atoms(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("exemplar", metavar="MICROGRAPH|VOLUME")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help=".xyz (extended XYZ) or .data (LAMMPS)")
    _add_job(parser, size=96)
    parser.add_argument("--symmetry", metavar="auto|layered|isotropic", help="of the volume made from a micrograph")
    parser.add_argument("--orientation", metavar="NAME|FILE", help="curves its layers, as in synthesize")
    parser.add_argument("--report", metavar="FILE.html", help="write a self-contained page")
    _add_overwrite(parser)
    model = parser.add_argument_group("the model")
    model.add_argument("--density", type=float, metavar="G/CM3", help="default: from the layers' spacing")
    model.add_argument("--carbon", metavar="dark|bright", help="which fringes are carbon (default: dark)")
    model.add_argument("--weight", type=float, metavar="EV", help="the image's hold on the atoms (default: 2.5)")
    model.add_argument("--potential", metavar="NAME", help="rebo (default), airebo, tersoff or lcbop")
    model.add_argument("--anneal", type=float, metavar="PS", help="picoseconds in LAMMPS; 0 for none (default: 0.5)")
    model.add_argument("--temperature", type=float, metavar="K", help="at the anneal's start (default: 1000)")
    model.add_argument("--lammps-input", metavar="FOLDER", help="write the anneal for a cluster, and do not run it")
    _add_preparation(parser)


def _add_job(parser: argparse.ArgumentParser, size: int) -> None:
    parser.add_argument("--size", metavar="N|Z,Y,X|Y,X", help=f"a cube, a volume or an image (default: {size})")
    parser.add_argument("--seed", type=int, metavar="N", help="default: drawn, reported and recorded")
    parser.add_argument("--threads", type=int, metavar="N", help="default: one per core")


def _add_exemplar(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--symmetry", metavar="auto|layered|isotropic", help="which sections look like the exemplar")
    parser.add_argument("--segmented", action=argparse.BooleanOptionalAction, help="default: if it is, or nearly is")
    _add_views(parser)
    _add_preparation(parser)


def _add_views(parser: argparse.ArgumentParser) -> None:
    views = parser.add_argument_group("several views; repeat a flag to pool images of that view")
    views.add_argument("--xy", action="append", metavar="FILE", help="the top view: rows along y, columns along x")
    views.add_argument("--xz", action="append", metavar="FILE", help="the front view: rows along z, columns along x")
    views.add_argument("--yz", action="append", metavar="FILE", help="the side view: rows along z, columns along y")


def _add_preparation(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_argument_group("preparing the exemplar, in this order")
    _add_picking(steps)
    _add_pixel_size(steps)
    steps.add_argument(
        "--pool",
        action=argparse.BooleanOptionalAction,
        help="take a file's pages as separate pictures (default: if they are unrelated, or under 16)",
    )
    steps.add_argument("--crop", metavar="Y0:Y1,X0:X1", help="the rows and columns to keep")
    steps.add_argument("--keep-data-bar", action="store_true", help="do not cut off what looks like a data bar")
    steps.add_argument(
        "--mask",
        action="append",
        metavar="FILE|none",
        help="not 0 on the material; one for all images or one for each (default: background is found and left out)",
    )
    steps.add_argument("--downscale", type=float, metavar="FACTOR", help="shrink by this factor")
    steps.add_argument("--flatten", action="store_true", help="even out the lighting")
    steps.add_argument("--rotate", type=float, metavar="DEGREES", help="anticlockwise; default: level tilted layers")
    steps.add_argument("--unbend", action="store_true", help="level curved layers, piece by piece")
    steps.add_argument("--band-pass", action="store_true", help="keep the lattice fringes alone")
    steps.add_argument("--threshold", type=int, metavar="N", help="segment into N phases")
    steps.add_argument("--grey-levels", type=int, metavar="N", help="reduce to N grey levels")


def _add_picking(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--image", metavar="N|NAME", help="which image or page of the file, from 0; info lists them")
    parser.add_argument("--channel", metavar="N|NAME,...", help="which channels to keep, from 0 (default: all)")


def _add_pixel_size(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--pixel-size", metavar="LENGTH", help='such as "0.35 A"; replaces the file\'s calibration')


def _add_cells(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cells", action=argparse.BooleanOptionalAction, help="in .vti, store voxels as cells; best for labels"
    )


def _add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
