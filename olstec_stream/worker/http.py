"""Serves `/metrics`, `/healthz` and `/readyz` from a thread."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler, disable_created_metrics

from olstec_stream.errors import Failure
from olstec_stream.worker.health import Health

logger = logging.getLogger(__name__)


@contextmanager
def serve_http(address: tuple[str, int], metrics: CollectorRegistry, health: Health) -> Iterator[int]:
    """Gives the port, which the system picks if the address has port 0."""
    disable_created_metrics()
    probes = {"/healthz": health.liveness_problem, "/readyz": health.readiness_problem}

    class Routes(MetricsHandler):
        registry = metrics
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path in probes:
                problem = probes[path]()
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, problem or "ok")
            else:
                self._reply(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")

        def _reply(self, status: HTTPStatus, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

        def handle_error(self, request: Any, client_address: Any) -> None:
            logger.debug("an HTTP request failed", exc_info=True)  # most often a scraper that hung up

    try:
        server = Server(address, Routes)
    except OSError as error:
        raise Failure(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}; set another --http") from None
    with server:
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        logger.info("serving /metrics, /healthz and /readyz on %s:%d", address[0], server.server_port)
        try:
            yield server.server_port
        finally:
            server.shutdown()
