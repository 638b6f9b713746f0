"""Protobuf schemas as descriptors: from .proto files, a descriptor set, or a registry."""

import base64
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from korsketch import KorsketchError
from korsketch.internal import brief

from ..schemas import Schema

_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})*+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_FILE_NAME = re.compile(r"(?:\w[\w.-]*/)*\w[\w.-]*")
_ROOT = "korsketch-registered.proto"  # a registry gives no name for the file itself
_PATIENCE = 30  # seconds


class Message(NamedTuple):
    name: str  # with its package
    descriptor: Any
    file: Any


class Messages:
    """Those of a schema and of the files that it imports."""

    def __init__(self, files: Sequence[Any]) -> None:
        self.root, self.by_name, self.enums = files[-1], dict[str, Message](), dict[str, dict[int, str]]()
        for file in files:
            self._add(file.package, file.message_type, file.enum_type, file)

    def _add(self, scope: str, messages: Iterable[Any], enums: Iterable[Any], file: Any) -> None:
        for enum in enums:
            self.enums[_within(scope, enum.name)] = {value.number: value.name for value in reversed(enum.value)}
        for message in messages:
            name = _within(scope, message.name)
            self.by_name[name] = Message(name, message, file)
            self._add(name, message.nested_type, message.enum_type, file)

    def at(self, indexes: Sequence[int]) -> Message | None:
        name, choices = self.root.package, self.root.message_type
        for index in indexes:
            if index >= len(choices):
                return None
            name, choices = _within(name, choices[index].name), choices[index].nested_type
        return self.by_name.get(name)

    def named(self, name: str | None) -> Message:
        """By its name with or without its package. A file of one message needs no name."""
        own = [_within(self.root.package, message.name) for message in self.root.message_type]
        found = own if name is None else [each for each in self.by_name if is_named(each, name)]
        if name and len(found) > 1:
            found = [each for each in found if each == name.removeprefix(".")] or sorted({*found} & {*own}) or found
        if len(found) == 1:
            return self.by_name[found[0]]
        problem = "is missing" if name is None else "fits several" if found else "is not in the schema"
        raise KorsketchError(f"{problem}; name one of its messages: {brief(', '.join(found or own))}")

    def type_of(self, message: Message, field: Any) -> str:
        """The full name of a field's message or enum. A registry may give it as the .proto file spelled it."""
        name, scope = str(field.type_name), message.name
        while scope and not name.startswith("."):
            if (full := f"{scope}.{name}") in self.by_name or full in self.enums:
                return full
            scope = scope.rpartition(".")[0]
        return name.removeprefix(".")

    def along(self, message: Message | None, path: Iterable[str]) -> Iterator[str]:
        """The number and type of each field of a path, as far as the schema has them."""
        for name in path:
            if message is None or (field := field_named(message, name)) is None:
                return
            kind = self.type_of(message, field)
            yield f"{field.number}:{field.type}:{sorted(self.enums.get(kind, {}).items())}"
            message = self.by_name.get(kind)
            if message and (message.descriptor.options.map_entry or kind.startswith("google.protobuf.")):
                yield from (f"{inner.number}:{inner.type}" for inner in message.descriptor.field)


def field_named(message: Message, name: str) -> Any:
    return next((field for field in message.descriptor.field if field.name == name), None)


def is_named(full_name: str, name: str) -> bool:
    return f".{full_name}".endswith(f".{name.removeprefix('.')}")


def _within(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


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
    from google.protobuf.descriptor_pb2 import FileDescriptorProto
    from google.protobuf.message import DecodeError

    if all(map(is_serialized, schema.texts)):
        try:
            return Messages([FileDescriptorProto.FromString(base64.b64decode(text)) for text in schema.texts])
        except DecodeError:
            raise KorsketchError("the schema is not a valid Protobuf descriptor; register it again") from None
    with tempfile.TemporaryDirectory() as folder:
        for name, text in zip(schema.names, schema.texts, strict=True):
            if not _FILE_NAME.fullmatch(name or _ROOT):
                raise KorsketchError("the schema imports a file from outside its folder; set schema to a copy of it")
            path = Path(folder, name or _ROOT)
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(text.encode(errors="replace"))
            except OSError:
                raise KorsketchError("the schema's files cannot be written out; set schema to a copy of it") from None
        return Messages(_compiled(Path(folder, _ROOT), [Path(folder)]))


def _compiled(file: Path, folders: Sequence[Path]) -> list[Any]:
    """protoc runs apart, as it writes its errors straight to the terminal."""
    if not find_spec("grpc_tools"):
        raise KorsketchError('a .proto file needs an extra; in the clone, run pip install ".[protobuf]"')
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "set")
        options = [*(f"-I{folder}" for folder in folders), "--include_imports", f"--descriptor_set_out={out}"]
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *options, str(file)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            raise KorsketchError(f"protoc took over {_PATIENCE} s on the schema; give a descriptor set") from None
        if done.returncode:
            lines = [line for line in done.stderr.splitlines() if "warning" not in line.lower()] or ["it failed"]
            said = lines[0].removeprefix(f"{file.parent}/").rstrip(".")[:200]
            raise KorsketchError(f"protoc refuses the schema ({said}); correct it, or give a descriptor set")
        return _descriptor_set(out.read_bytes())


def _descriptor_set(data: bytes) -> list[Any]:
    from google.protobuf.descriptor_pb2 import FileDescriptorSet
    from google.protobuf.message import DecodeError

    try:
        files = list(FileDescriptorSet.FromString(data).file)
    except DecodeError:
        files = []
    if not any(file.message_type for file in files):
        raise KorsketchError("the file holds no message; give a .proto file, or a set from protoc --descriptor_set_out")
    return files
