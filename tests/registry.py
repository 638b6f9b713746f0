"""Stand-ins for the vendors' schema registries, with which confluent-kafka's serializers can register.

Confluent's follows its SchemasResource and KafkaSchemaRegistry, Karapace's its controller, and Redpanda's its
handlers. Apicurio's follows what its version 3.3.3 answers; tests/real_apicurio.py runs that.
"""

import base64
import json
import re
import subprocess
import sys
import tempfile
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import google.type
from google.protobuf.descriptor_pb2 import FileDescriptorSet

PROTOS = Path(__file__).parents[1] / "stream_app/inputs/events/formats/protos"


def context_of(subject):
    return re.match(r"(:\.[^:]*:)?", subject)[0]


class Confluent(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.entries, self.deleted, self.asked, self.next_id = [], set(), [], 1
        self.is_up, self.login = True, None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def register(self, subject, body):
        """Each context numbers its own schemas."""
        versions = [entry for entry in self.entries if entry["subject"] == subject]
        if known := next((entry for entry in versions if entry["schema"] == body["schema"]), None):
            return known
        alike = [entry["id"] for entry in self.entries if context_of(entry["subject"]) == context_of(subject)]
        names = {"subject": subject, "version": len(versions) + 1, "id": max([self.next_id - 1, *alike]) + 1}
        self.entries.append(body | names | {"guid": str(uuid.uuid5(uuid.NAMESPACE_OID, str(names)))})
        return self.entries[-1]

    def answer(self, path, query):
        context, path = re.fullmatch(r"(?:/contexts/(\.[^/]+))?(.*)", path).groups()
        context = f":{context}:" if context else ""
        own = [entry for entry in self.entries if context_of(entry["subject"]) == context]
        if path == "/schemas":
            return 200, self.listed(own[int(query["offset"]) :][: int(query["limit"])])
        if found := re.fullmatch(r"/schemas/ids/([0-9]+)", path):
            entry = self.by_id(int(found[1]), own, query.get("subject") if not context else None)
        elif found := re.fullmatch(r"/subjects/(.+)/versions/([0-9]+)", path):
            is_hidden = found[1] in self.deleted and query.get("deleted") != "true"
            wanted = found[1] if context_of(found[1]) else context + found[1], int(found[2])
            entry = next((e for e in self.entries if (e["subject"], e["version"]) == wanted and not is_hidden), None)
        else:
            entry = self.by_guid(path.removeprefix("/schemas/guids/"))
        if not entry:
            return 404, None if entry is False else {"error_code": 40401 if path.startswith("/subjects") else 40403}
        is_asked = query.get("format") == "serialized" and entry.get("schemaType") == "PROTOBUF"
        return self.serialized(entry, path) if is_asked else (200, entry)

    def listed(self, entries):
        return entries

    def by_id(self, schema_id, own, subject):
        """Under the subject, in any context. Else in the context that was asked."""
        named = [e for e in self.entries if e["subject"].removeprefix(context_of(e["subject"])) == subject]
        ordered = sorted(named, key=lambda entry: entry not in own) + own
        return next((entry for entry in ordered if entry["id"] == schema_id), None)

    def by_guid(self, guid):
        return next((entry for entry in self.entries if entry["guid"] == guid), None)

    def serialized(self, entry, path):
        return 200, entry | {"schema": base64.b64encode(self.descriptor(entry)).decode()}

    def descriptor(self, entry):
        """Of the file alone, with no import."""
        with tempfile.TemporaryDirectory() as folder:
            for each in self.entries:
                Path(folder, "own.proto" if each is entry else each["subject"]).write_text(each["schema"])
            places = "-I.", f"-I{PROTOS}", f"-Igoogle/type={google.type.__path__[0]}"
            command = sys.executable, "-m", "grpc_tools.protoc", *places, "--descriptor_set_out=set", "own.proto"
            subprocess.run(command, cwd=folder, check=True)
            return FileDescriptorSet.FromString(Path(folder, "set").read_bytes()).file[0].SerializeToString()


class _WithoutContexts(Confluent):
    def by_id(self, schema_id, own, subject):
        return super().by_id(schema_id, own, None)

    def by_guid(self, guid):
        return False  # no such route


class Karapace(_WithoutContexts):
    may_read = True

    def by_id(self, *arguments):
        return super().by_id(*arguments) if self.may_read else None

    def serialized(self, entry, path):
        return (200, entry) if path.startswith("/subjects") else super().serialized(entry, path)


class Redpanda(_WithoutContexts):
    def serialized(self, entry, path):
        return 200, entry


class Apicurio(_WithoutContexts):
    def listed(self, entries):
        return [{"schema": entry["schema"]} for entry in entries]

    def serialized(self, entry, path):
        if entry.get("references"):
            return 500, {"error_code": 0}
        return 200, entry | {"schema": self.descriptor(entry).decode(errors="replace")}


VENDORS = Confluent, Karapace, Redpanda, Apicurio


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.asked.append(self.path)
        server.headers = self.headers
        if not server.is_up or server.login not in (None, self.headers["Authorization"]):
            return self._reply(401 if server.is_up else 503, None)
        self._reply(*server.answer(unquote(url.path), dict(parse_qsl(url.query))))

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._reply(200, self.server.register(unquote(re.match(r"/subjects/([^/?]+)", self.path)[1]), body))

    def _reply(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
