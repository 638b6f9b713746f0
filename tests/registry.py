"""A stand-in for a schema registry's HTTP interface, with which confluent-kafka's serializers can register."""

import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class StandInRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.entries, self.deleted, self.asked, self.next_id = [], set(), [], 1

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def register(self, subject, body):
        versions = [entry for entry in self.entries if entry["subject"] == subject]
        if known := next((entry for entry in versions if entry["schema"] == body["schema"]), None):
            return known
        names = {"subject": subject, "version": len(versions) + 1, "id": self.next_id}
        self.entries.append(body | names | {"guid": str(uuid.uuid5(uuid.NAMESPACE_OID, str(self.next_id)))})
        self.next_id += 1
        return self.entries[-1]

    def answer(self, path, query):
        if path == "/schemas":
            return 200, self.entries[int(query["offset"][0]) :][: int(query["limit"][0])]
        for entry in self.entries:
            routes = [f"/schemas/ids/{entry['id']}", f"/schemas/guids/{entry['guid']}"]
            if entry["subject"] not in self.deleted or query.get("deleted") == ["true"]:
                routes.append(f"/subjects/{entry['subject']}/versions/{entry['version']}")
            if path in routes:
                return 200, entry
        return 404, {"error_code": 40401 if path.startswith("/subjects") else 40403}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.headers = self.headers
        url = urlsplit(self.path)
        self._reply(*self.server.answer(unquote(url.path), parse_qs(url.query)))

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._reply(200, self.server.register(unquote(re.match(r"/subjects/([^/?]+)", self.path)[1]), body))

    def _reply(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
