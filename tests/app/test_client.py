import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from app.client import Client, InvalidRequest, ServiceError, Unauthorized, Unavailable, Unreachable
from tests.builders import answer, changed, example
from tests.processes import long_request

ONE = example("one-caplet")
BUSY = json.dumps({"detail": [{"loc": [], "msg": "Full.", "type": "busy"}]})


def test_typed_replies_with_and_without_progress(server):
    request = changed(ONE, "products.0.id", "a\u2028b")
    request["model"]["tenor"] = np.array(request["model"]["tenor"])
    seen = []
    with Client(server.url) as client:
        plain, streamed = client.price_caplet(request), client.price_caplet(request, seen.append)
    assert plain.results == streamed.results
    assert (plain.results[0].id, seen[0].stage) == ("a\u2028b", "accepted")
    assert (
        plain.results[0].prices["full"].value
        == answer("caplet", ONE)["results"][0]["prices"]["full"]["value"]
    )


def test_a_calibrated_model_goes_straight_into_a_pricing_request(server):
    request = example("calibration")
    caps = [
        {"maturity": quote["maturity"], "strike": quote["strike"]} for quote in request["quotes"]
    ]
    with Client(server.url) as client:
        fit = client.calibrate(request)
        reply = client.price_cap(
            {"market": request["market"], "model": fit.model, "products": caps}
        )
    vols = [result.prices["full"].normal_vol for result in reply.results]
    assert vols == pytest.approx([residual.fitted for residual in fit.residuals], rel=1e-9)


def test_exceptions_carry_the_field_errors(server, keyed_server):
    with (
        Client(server.url) as client,
        pytest.raises(InvalidRequest, match=r"^products\[0\]\.expiry: ") as caught,
    ):
        client.price_caplet(changed(ONE, "products.0.expiry", 0.7))
    assert (caught.value.status, caught.value.errors[0].type) == (422, "off_tenor")
    assert caught.value.request_id
    with Client(keyed_server.url, api_key="wrong") as client, pytest.raises(Unauthorized):
        client.price_caplet(ONE)
    with Client(server.url, timeout=0.2) as client, pytest.raises(Unreachable):
        client.price_caplet(long_request(1 << 26))


@pytest.fixture
def scripted(monkeypatch):
    """A server that gives the listed replies in turn, and the waits that the client took."""
    script, waits = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            status, retry_after, body = script.pop(0)
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(body.encode())

    monkeypatch.setattr("app.client.time.sleep", waits.append)
    with HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        with Client(f"http://127.0.0.1:{mock.server_port}", retries=2) as client:
            yield client, script, waits
        mock.shutdown()


def test_a_503_is_retried_after_the_wait_that_it_asks_for(scripted):
    client, script, waits = scripted
    script += [(503, "7", BUSY), (503, "Wed, 21 Oct 2015 07:28:00 GMT", BUSY), (200, "", "{}")]
    assert (client.post("/calibrate", {}), waits) == (b"{}", [7, 0])


def test_retries_end_and_other_errors_are_not_retried(scripted):
    client, script, waits = scripted
    script += [(503, "1", BUSY)] * 3 + [(502, "1", "<html>Bad gateway</html>")]
    with pytest.raises(Unavailable, match="Full"):
        client.post("/calibrate", {})
    with pytest.raises(ServiceError, match="HTTP 502"):
        client.post("/calibrate", {})
    assert waits == [1, 1]
