"""An OAuth server for one client. Its JWTs are unsigned, which a broker's default validator takes."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs


def _encoded(document):
    return base64.urlsafe_b64encode(json.dumps(document).encode()).decode().rstrip("=")


class TokenServer(ThreadingHTTPServer):
    def __init__(self, client, secret, life):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.life = f"http://127.0.0.1:{self.server_port}/token", life
        self.client, self.login = client, "Basic " + base64.b64encode(f"{client}:{secret}".encode()).decode()
        self.issued, self.answer = [], None  # the second, a status and a body, replaces its own

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def grant(self, login, form):
        if login != self.login or form["grant_type"] != ["client_credentials"]:
            return 401, {"error": "invalid_client", "error_description": f"not {login}"}
        claims = {"sub": self.client, "exp": time.time() + self.life, "jti": len(self.issued)}
        claims |= {"scope": form["scope"][0]} if "scope" in form else {}
        self.issued.append(f"{_encoded({'alg': 'none'})}.{_encoded(claims)}.")
        return 200, {"access_token": self.issued[-1], "token_type": "Bearer", "expires_in": self.life}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, body = self.server.answer or self.server.grant(self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
