"""The retry budget, against a server on loopback that fails in a chosen way."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tasks.store import Store, s3

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.timeout(30)

STORE = Store("s3://bucket/store")
CONTENT = b"0123456789"


class Faulty(BaseHTTPRequestHandler):
    """Answers HEAD, and gives the server's `fault` to the first `failures` other requests."""

    protocol_version = "HTTP/1.1"

    def handle_expect_100(self):
        return self.server.fault == "silence" or super().handle_expect_100()

    def do_HEAD(self):
        self.answer(200, b"", len(CONTENT))

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests += 1
        self.close_connection = True
        fault = self.server.fault
        if self.server.requests > self.server.failures:
            self.answer(200, CONTENT if self.command == "GET" else b"")
        elif fault == "half a body":
            self.answer(200, CONTENT[:5], len(CONTENT))
        elif fault not in ("dropped", "silence"):
            status, code = fault
            self.answer(status, f"<Error><Code>{code}</Code><Message/></Error>".encode() if code else b"")

    do_PUT = do_GET

    def answer(self, status, body, length=None):
        self.send_response(status)
        self.send_header("Content-Length", length or len(body))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Quiet."""


@pytest.fixture
def server(monkeypatch):
    def forget_endpoint():
        type(s3.s3_filesystem()).clear_instance_cache()

    with ThreadingHTTPServer(("127.0.0.1", 0), Faulty) as server:
        server.requests = 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        forget_endpoint()
        yield server
        forget_endpoint()
        server.shutdown()


def read():
    return STORE.read("key")


def read_a_range():
    with STORE.open("key") as stream:
        return stream.read(len(CONTENT))


def write():
    STORE.write("key", CONTENT)
    return CONTENT


def list_keys():
    return STORE.list("folder")


@pytest.mark.parametrize(
    ("fault", "action"),
    [((400, "RequestTimeout"), write), ((503, "SlowDown"), read), ("half a body", read_a_range)],
)
def test_a_passing_fault_is_ridden_out(server, fault, action):
    server.fault, server.failures = fault, 2
    assert (action(), server.requests) == (CONTENT, 3)


@pytest.mark.parametrize(
    ("fault", "action", "reason"),
    [
        ("dropped", read, "closed"),
        ("dropped", read_a_range, "closed"),
        ("half a body", read, "payload|bytes"),
        ("silence", write, "TimeoutError"),
        ((503, ""), write, "HTTP 503"),
        ((500, "InternalError"), list_keys, "HTTP 500 InternalError"),
    ],
)
def test_a_lasting_fault_spends_one_budget_and_is_named(server, monkeypatch, fault, action, reason):
    monkeypatch.setattr(s3, "RETRY_SECONDS", 0.3, raising=False)
    if fault == "silence":
        monkeypatch.setattr(s3.s3_filesystem(), "read_timeout", 0.2)
    server.fault, server.failures = fault, 16
    with pytest.raises(Exception, match=rf"S3 kept failing .* s3://bucket/store/.*({reason})"):
        action()


@pytest.mark.parametrize(
    ("fault", "reason"), [((403, "AccessDenied"), "HTTP 403 AccessDenied"), ((400, ""), "HTTP 400")]
)
@pytest.mark.parametrize("action", [read, write])
def test_a_refusal_without_a_message_is_named_and_not_repeated(server, fault, reason, action):
    server.fault, server.failures = fault, 2
    with pytest.raises(Exception, match=reason):
        action()
    assert server.requests == 1
