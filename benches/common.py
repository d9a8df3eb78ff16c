"""What the benchmark scripts share. The reference micrographs and the judges are not part of the project."""

import argparse
import importlib.util
import logging
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import volsynth as vs
from volsynth._io.samples import draw_fringes

logging.getLogger("volsynth").setLevel(logging.ERROR)


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    beside = Path(__file__).resolve().parents[2] / "shared"
    parser.add_argument("--shared", type=Path, default=beside, help="holds data/ and tools/")
    return parser


def exemplar(shared: Path, name: str) -> vs.Image:
    """Without the reference micrographs, a drawn sample stands in for each."""
    return vs.read(shared / "data" / "exemplars" / name) if shared.is_dir() else draw_fringes(128)


def referee(shared: Path) -> Any:
    """None without the reference folder."""
    spec = importlib.util.spec_from_file_location("referee", shared / "tools" / "referee.py")
    if not shared.is_dir() or not spec or not spec.loader:
        return None
    module, sys.dont_write_bytecode = importlib.util.module_from_spec(spec), True
    spec.loader.exec_module(module)
    return module


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def print_row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells: str) -> None:
    print_row(cells)
    print_row(["---"] * len(cells))
