"""A web server on the loopback address, which gives the answers that a test has listed."""

import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        answer, body = self.server.answers.pop(0), self.server.body
        if answer == "stall":
            time.sleep(0.5)
            return
        if isinstance(answer, tuple):
            self.send_response(answer[0])
            self.send_header("Retry-After", answer[1])
            self.end_headers()
            return
        if isinstance(answer, int):
            self.send_error(answer)
            return
        if answer == "page":
            body = b"<!DOCTYPE html><html>Please sign in</html>"
        self.send_response(200)
        if answer != "cut, no length":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if answer.startswith("cut") else body)

    def log_message(self, *args):
        pass


@contextmanager
def serving(body, answers=()):
    """A server for one file. Its `answers` are used up in order, and its `url` is the address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.body, server.answers = body, list(answers)
        server.url = f"http://127.0.0.1:{server.server_port}/file"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
