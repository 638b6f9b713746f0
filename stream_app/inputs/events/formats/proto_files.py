"""Protobuf schemas as descriptors: from .proto files, a descriptor set, or a registry."""

import base64
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from korsketch import KorsketchError

from ..schemas import Schema
from .proto_types import Messages

_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})*+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_FILE_NAME = re.compile(r"(?:\w[\w.-]*/)*\w[\w.-]*")
_ROOT = "korsketch-registered.proto"  # a registry gives no name for the file itself
_USUAL_IMPORT = re.compile(r"(google/(protobuf|type)|confluent(/type)?)/\w+\.proto")  # serializers register none
_PATIENCE = 30  # seconds


def is_serialized(text: str) -> bool:
    """Whether a registry's schema is a descriptor in base64, and not the text of a .proto file."""
    return bool(_BASE64.fullmatch(text))


def load_file(file: Path) -> Schema:
    """Imports are looked for beside the file, and then in each folder above it."""
    file = file.absolute()
    files = _compiled(file, file.parents) if file.suffix == ".proto" else _descriptor_set(file.read_bytes())
    for each in files:
        each.ClearField("source_code_info")
        each.ClearField("name")
    return Schema("protobuf", tuple(base64.b64encode(each.SerializeToString()).decode() for each in files))


@lru_cache(maxsize=64)
def messages_of(schema: Schema) -> Messages:
    """With the usual imports that it lacks, as far as they can be had. A path into any other type is refused."""
    files = files_of(schema)
    if (own := Messages(files)).is_whole():
        return own
    usual = sorted({name for file in files for name in file.dependency if _USUAL_IMPORT.fullmatch(name)})
    return Messages([*(file for name in usual for file in _usual(name)), *files])


@lru_cache(maxsize=256)
def _usual(name: str) -> list[Any]:
    try:
        return _compiled(name, [])
    except KorsketchError:
        return []


@lru_cache(maxsize=64)
def files_of(schema: Schema) -> list[Any]:
    """Its own descriptor is the last. A registry may hold some files as text, and others as descriptors."""
    from google.protobuf.descriptor_pb2 import FileDescriptorProto
    from google.protobuf.message import DecodeError

    try:
        given = [FileDescriptorProto.FromString(base64.b64decode(t)) if is_serialized(t) else t for t in schema.texts]
    except DecodeError:
        raise KorsketchError("the schema is not a valid Protobuf descriptor; register it again") from None
    if not any(isinstance(each, str) for each in given):
        return given
    with tempfile.TemporaryDirectory() as folder:
        named = {name or _ROOT: each for name, each in zip(schema.names, given, strict=True)}
        for name, each in named.items():
            if not _FILE_NAME.fullmatch(name):
                raise KorsketchError("the schema imports a file from outside its folder; set schema to a copy of it")
            try:
                if isinstance(each, str):
                    Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                    Path(folder, name).write_bytes(each.encode(errors="replace"))
                else:
                    each.name = name
            except OSError:
                raise KorsketchError("the schema's files cannot be written out; set schema to a copy of it") from None
        return _compiled(_ROOT, [Path(folder)], [each for each in given if not isinstance(each, str)])


def _compiled(file: Path | str, folders: Sequence[Path], known: Sequence[Any] = ()) -> list[Any]:
    """protoc runs apart, as it writes its errors straight to the terminal. It may import the `known` descriptors."""
    from google.protobuf.descriptor_pb2 import FileDescriptorSet

    if not find_spec("grpc_tools"):
        raise KorsketchError('a .proto file needs an extra; in the clone, run pip install ".[protobuf]"')
    types = find_spec("google.type")
    places: list[object] = [*folders, Path(__file__).with_name("protos")]
    places += [f"google/type={each}" for each in (types and types.submodule_search_locations) or ()]
    with tempfile.TemporaryDirectory() as scratch:
        given, out = Path(scratch, "given"), Path(scratch, "set")
        given.write_bytes(FileDescriptorSet(file=known).SerializeToString())
        options = [*(f"-I{place}" for place in places), "--include_imports", f"--descriptor_set_out={out}"]
        if known:
            options.append(f"--descriptor_set_in={given}")
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *options, str(file)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            raise KorsketchError(f"protoc took over {_PATIENCE} s on the schema; give a descriptor set") from None
        if done.returncode:
            lines = [line for line in done.stderr.splitlines() if "warning" not in line.lower()] or ["it failed"]
            said = lines[0].removeprefix(f"{places[0]}/").rstrip(".")[:200]
            raise KorsketchError(f"protoc refuses the schema ({said}); correct it, or give a descriptor set")
        return _descriptor_set(out.read_bytes())


def _descriptor_set(data: bytes) -> list[Any]:
    from google.protobuf.descriptor_pb2 import FileDescriptorSet
    from google.protobuf.message import DecodeError

    try:
        files = list(FileDescriptorSet.FromString(data).file)
    except DecodeError:
        files = []
    if not any(file.message_type or file.enum_type for file in files):
        raise KorsketchError("the file holds no message; give a .proto file, or a set from protoc --descriptor_set_out")
    return files
