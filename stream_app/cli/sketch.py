"""Makes a release from files of ids, or an alliance's share. It is safe to pass on; the files stay with you.

Releases merge only if they agree in kind, buckets, levels, seed, normalisation and weights.

example: korsketch sketch customers.csv --column email --epsilon 1 --normalize trim,lower -o ours.json
example: korsketch sketch customers.csv --column email --alliance alliance.toml --key ours.key --round may -o ours.json
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from korsketch import KorsketchError, PartnerKey, Release, Share, VectorSketch
from korsketch.internal import KINDS, Sketch, Terms, checks, sketch_for, vectors

from ..settings.alliances import load_alliance
from .common import filling, options


class _Job(NamedTuple):
    sketch: Sketch | VectorSketch
    steps: tuple[str, ...]
    spend: Callable[[], Release | Share]
    product: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--epsilon", type=float, metavar="E", help="the privacy cost, such as 1; an alliance gives it")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the file to write")
    parser.add_argument("--force", action="store_true", help="replace OUT, and so spend epsilon again")
    parser.add_argument("--kind", choices=(*KINDS, vectors.KIND), help="default: presampled")
    weights = filling.add_arguments(parser)
    weights.add_argument("--weight-column", metavar="NAME", help="a column of public weights; for the set kind only")
    group = parser.add_argument_group("a share, in place of a release")
    group.add_argument("--alliance", type=Path, metavar="TOML", help="gives epsilon, layout, weights and normalisation")
    group.add_argument("--key", type=Path, metavar="KEY", help="your secret key, from `korsketch keygen`")
    group.add_argument("--round", metavar="LABEL", help="the same for all partners; a key shares once under a label")
    parser.set_defaults(wrong_flags=parser.error)


def run(arguments: argparse.Namespace) -> None:
    given = [value is not None for value in (arguments.alliance, arguments.key, arguments.round)]
    if any(given) and not all(given):
        arguments.wrong_flags("a share needs all of --alliance, --key and --round")
    if not any(given) and arguments.epsilon is None:
        arguments.wrong_flags("the following arguments are required: --epsilon")
    job = _share(arguments) if any(given) else _release(arguments)
    files, path = options.files_of(arguments), arguments.output
    inputs = [*(file.name for file in files), *filter(None, (arguments.weights, arguments.alliance))]
    _check_output(path, inputs, arguments.force)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # so that the file appears whole or not at all
        with open(Path(folder, "output"), "w", encoding="utf-8") as output:
            summary = filling.fill(job.sketch, files, arguments.column, job.steps, arguments.weight_column)
            _check_output(path, inputs, arguments.force)  # again, as reading takes long and a round is used once
            print(job.spend().to_json(), file=output, flush=True)
            os.fsync(output.fileno())
        Path(folder, "output").replace(path)
    print(f"Read {summary.ids:,} rows with an id and wrote {job.product} {path}. Share only that file.")
    print(f"Shape of the ids: {summary.shape}")


def _release(arguments: argparse.Namespace) -> _Job:
    checks.cost(arguments.epsilon, 1)
    kind = arguments.kind or "presampled"
    if kind == vectors.KIND:
        return _vector(arguments)
    if arguments.weight_column and not (KINDS[kind].keeps_ids and arguments.column):
        raise KorsketchError(
            "--weight-column needs --kind set and --column, since other kinds could put one id in many cells; "
            "or use --weights with a table"
        )
    scheme, weights = filling.scheme_of(arguments, kind)
    sketch = sketch_for(scheme, weights)
    return _Job(sketch, scheme.normalize, lambda: sketch.release(arguments.epsilon), "the release")


def _vector(arguments: argparse.Namespace) -> _Job:
    for flag in ("levels", "weights", "weight_column"):
        if getattr(arguments, flag) is not None:
            raise KorsketchError(
                f"a vector has no levels and no weights; leave out --{flag.replace('_', '-')}, or choose another kind"
            )
    steps = filling.steps_of(arguments)
    sketch = VectorSketch(options.layout_of(arguments), normalize=steps)
    return _Job(sketch, steps, lambda: sketch.release(arguments.epsilon), "the release")


def _share(arguments: argparse.Namespace) -> _Job:
    """The round is only looked up here. Making the share records it."""
    terms, weights = load_alliance(arguments.alliance)
    _check_agreement(arguments, terms)
    key, label = PartnerKey.load(arguments.key), checks.text("--round", arguments.round)
    partner = terms.partner_for(key, label)
    rounds = Path(f"{arguments.key.resolve()}.rounds")
    if not os.access(rounds if rounds.exists() else rounds.parent, os.W_OK):
        raise KorsketchError(f"cannot record the round in {rounds}; keep the key in a writable folder")
    sketch = sketch_for(terms.scheme, weights)
    return _Job(
        sketch,
        terms.scheme.normalize,
        lambda: sketch.share(terms.alliance(), key, round=label),
        f"the share of {partner}, for the round {label} of the alliance {terms.fingerprint}, to",
    )


def _check_agreement(arguments: argparse.Namespace, terms: Terms) -> None:
    scheme, given = terms.scheme, filling.scheme_of(arguments, "presampled", terms.scheme)[0]
    agrees = {
        "epsilon": arguments.epsilon == terms.epsilon,
        "kind": arguments.kind == scheme.kind.name,
        **{name: getattr(arguments, name) == getattr(scheme.layout, name) for name in ("buckets", "levels", "seed")},
        "normalize": given.normalize == scheme.normalize,
        "weights": given.weights == scheme.weights,
        "weight_column": False,
    }
    for name, is_same in agrees.items():
        if getattr(arguments, name) is not None and not is_same:
            raise KorsketchError(
                f"--{name.replace('_', '-')} contradicts {arguments.alliance}, which all partners must follow; "
                "leave the flag out"
            )


def _check_output(path: Path, inputs: list[str | Path], force: bool) -> None:
    if not path.parent.is_dir():
        raise KorsketchError(f"the folder {path.parent} does not exist; create it, or choose another with -o")
    if not path.exists():
        return
    if not path.is_file() or any(os.path.exists(name) and path.samefile(name) for name in inputs):
        raise KorsketchError(f"{path} is the input, or not a plain file; choose another name with -o")
    if _is_key(path):
        raise KorsketchError(f"{path} is a secret key, which is never overwritten; choose another name with -o")
    if not force:
        raise KorsketchError(f"{path} exists, and a second release spends epsilon again; keep it, or pass --force")


def _is_key(path: Path) -> bool:
    try:
        PartnerKey.load(path)
    except KorsketchError:
        return False
    return True
