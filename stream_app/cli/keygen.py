"""Writes a partner's secret key for an alliance, and prints its public key.

Give the public key to the other partners. The file stays with you, and so does the folder KEY.rounds beside it.

example: korsketch keygen -o ours.key
"""

import argparse
import sys
from pathlib import Path

from korsketch import PartnerKey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="KEY", help="the file to write; it must not exist"
    )


def run(arguments: argparse.Namespace) -> None:
    key = PartnerKey.generate()
    key.save(arguments.output)
    print(f"Wrote the secret key {arguments.output}. Keep it; give the partners only the public key.", file=sys.stderr)
    print(key.public)
