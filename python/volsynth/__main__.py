import sys

from ._apps.cli import run

if __name__ == "__main__":
    sys.exit(run())
