import asyncio
import base64
import json
import logging
import subprocess
import sys
import threading
import traceback
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pytest

import app.client
import levy_libor_client
import service_core
from app.cli.main import main
from app.schemas.model import Model
from levy_libor_client import (
    AsyncClient,
    Client,
    InvalidRequest,
    ServiceError,
    Unauthorized,
    Unavailable,
    Unreachable,
)
from levy_libor_client.events import EventReader
from levy_libor_client.fitted import FittedModel
from tests.builders import ROOT, answer, changed, example
from tests.processes import free_port, long_request

ONE = example("one-caplet")
STREAM = {"Content-Type": "text/event-stream"}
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


@pytest.mark.parametrize("package", [levy_libor_client, app.client], ids=lambda p: p.__name__)
def test_a_calibrated_model_goes_straight_into_a_pricing_request(server, package):
    request = example("calibration")
    caps = [
        {"maturity": quote["maturity"], "strike": quote["strike"]} for quote in request["quotes"]
    ]
    with package.Client(server.url) as client:
        fit = client.calibrate(request)
        reply = client.price_cap(
            {"market": request["market"], "model": fit.model, "products": caps}
        )
    vols = [result.prices["full"].normal_vol for result in reply.results]
    assert vols == pytest.approx([residual.fitted for residual in fit.residuals], rel=1e-9)
    saved = json.loads(fit.model.model_dump_json(exclude_none=True))
    assert saved["factors"][0]["driver"]["type"] == fit.model.factors[0].driver.type
    assert str(fit.model.tenor.period) == saved["tenor"]["period"]
    assert isinstance(fit.model, Model) == (package is app.client)


def test_a_model_keeps_fields_that_the_client_does_not_know():
    driver = {"type": "new", "drivers": [{"type": "newer", "clock": [[1, 2.5]]}]}
    given = {"tenor": {"index": "SOFR"}, "factors": [{"driver": driver}], "measure": "spot"}
    model = FittedModel.model_validate_json(json.dumps(given))
    assert (model.measure, model.tenor.index) == ("spot", "SOFR")
    assert model.factors[0].driver.drivers[0].clock == [[1, 2.5]]
    assert json.loads(model.model_dump_json()) == model.model_dump() == given


def test_the_client_imports_nothing_of_the_service():
    script = "import sys, levy_libor_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "client", text=True)
    assert {"httpx", "pydantic"} <= set(loaded.split())
    assert not {"app", "service_core", "numpy", "fastapi"} & set(loaded.split())


def test_the_service_s_own_copy_raises_the_core_s_root_error(server):
    with (
        app.client.Client(server.url) as client,
        pytest.raises(service_core.LevyLiborError) as caught,
    ):
        client.price_caplet({})
    assert type(caught.value) is app.client.InvalidRequest
    assert issubclass(app.client.Unreachable, service_core.LevyLiborError)
    assert not issubclass(Unreachable, service_core.LevyLiborError)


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
def mock(monkeypatch):
    """A server that gives the replies in `script` in turn, with what it saw and the waits taken."""
    state = SimpleNamespace(script=[], seen=[], waits=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            sent = self.rfile.read(int(self.headers["content-length"]))
            state.seen.append(SimpleNamespace(path=self.path, headers=self.headers, body=sent))
            status, headers, body = state.script.pop(0)
            self.send_response(status)
            for name, value in ({"Content-Type": "application/json"} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    monkeypatch.setattr("levy_libor_client.client.time", SimpleNamespace(sleep=state.waits.append))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        state.url = f"http://127.0.0.1:{server.server_port}"
        with Client(state.url, retries=2) as state.client:
            yield state
        server.shutdown()


def test_numpy_s_dates_are_sent_as_dates_and_no_timeout_is_allowed(mock):
    mock.script = [(200, {}, "{}")]
    with Client(mock.url, timeout=None) as client:
        client.post("/price/cap", {"dates": np.array(["2025-03-12"], "datetime64[ns]")})
    assert json.loads(mock.seen[0].body) == {"dates": ["2025-03-12T00:00:00"]}


@pytest.mark.parametrize("kind", ["caplet", "cap", "swaption", "bermudan", "structured", "book"])
def test_each_method_calls_its_route(mock, kind):
    mock.script += [(200, {}, json.dumps(answer("caplet", ONE)))]
    reply = getattr(mock.client, f"price_{kind}")(MappingProxyType(ONE))
    assert (mock.seen[0].path, json.loads(mock.seen[0].body)) == (f"/price/{kind}", ONE)
    assert reply.results[0].prices["full"].value > 0


@pytest.mark.parametrize(
    ("header", "wait"), [("7", 7), ("Wed, 21 Oct 2015 07:28:00 GMT", 0), ("nan", 0), ("soon", 1)]
)
def test_a_503_is_retried_after_the_wait_that_it_asks_for(mock, header, wait):
    mock.script += [(503, {"Retry-After": header}, BUSY), (200, {}, "{}")]
    assert (mock.client.post("/calibrate", {}), mock.waits) == (b"{}", [wait])


def test_retries_end_and_other_errors_are_not_retried(mock):
    mock.script += [(503, {"Retry-After": "1"}, BUSY)] * 3 + [(502, {}, "<html>Bad gateway</html>")]
    with pytest.raises(Unavailable, match="Full"):
        mock.client.post("/calibrate", {})
    with pytest.raises(ServiceError, match="HTTP 502"):
        mock.client.post("/calibrate", {})
    assert mock.waits == [1, 1]


@pytest.mark.parametrize("kind", ["worker_lost", "out_of_memory"])
@pytest.mark.parametrize("streamed", [False, True])
def test_a_request_that_is_too_large_for_a_worker_is_sent_once(mock, streamed, kind):
    lost = json.dumps({"detail": [{"loc": [], "msg": "Died.", "type": kind}], "status": 503})
    mock.script += [
        (200, STREAM, f"event: error\ndata: {lost}\n\n") if streamed else (503, {}, lost)
    ] * 3
    with pytest.raises(Unavailable, match="Died"):
        mock.client.price_caplet(ONE)
    assert len(mock.seen) == 1


@pytest.mark.parametrize(
    ("headers", "body"),
    [
        ({}, ""),
        ({}, "[]"),
        ({}, '{"ok": true}'),
        ({}, '{"results": ['),
        ({"Content-Type": "text/html"}, "<html>Sign in</html>"),
        (STREAM, "event: result\ndata:\n\n"),
        (STREAM, "event: result\ndata: {}\n\n"),
        (STREAM, "event: progress\ndata: half\n\n"),
        (STREAM, "event: error\ndata: broken\n\n"),
        (STREAM, "event: error\ndata: [1]\n\n"),
    ],
)
@pytest.mark.parametrize("method", ["price_caplet", "calibrate"])
def test_a_200_that_is_not_the_service_s_is_a_service_error(mock, method, headers, body):
    mock.script += [(200, headers, body)]
    with pytest.raises(ServiceError, match="other than levy-libor") as caught:
        getattr(mock.client, method)(ONE, lambda _: None)
    assert (caught.value.status, caught.value.errors[0].type) == (200, "unexpected_reply")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_command_refuses_another_service_s_200(mock, capsys, flags):
    mock.script += [(200, {}, '{"ok": true}')]
    request = str(ROOT / "examples/one-caplet.json")
    assert main(["price", "caplet", request, "--url", mock.url, *flags]) == 1
    assert "other than levy-libor" in capsys.readouterr().err


@pytest.mark.parametrize(
    "url",
    [
        "http://me:{}@127.0.0.1:{}",
        "http://me:{}@127.0.0.1:port{}",
        "http://me:{}/x@127.0.0.1:{}",
        "http://me:{}#x@127.0.0.1:{}",
        "http://127.0.0.1:1/{}@127.0.0.1:{}",
        "me:{}@127.0.0.1:{}",
        "ftp://me:{}@127.0.0.1:{}",
    ],
)
def test_no_error_shows_a_password(url):
    password = "open-sesame"
    with pytest.raises(Unreachable) as caught, Client(url.format(password, free_port())) as client:
        client.price_caplet(ONE)
    assert password not in "".join(traceback.format_exception(caught.value))


def test_a_password_is_sent_but_not_logged(mock, caplog):
    mock.script += [(200, {}, "{}")]
    with caplog.at_level(logging.INFO), Client(mock.url.replace("//", "//me:se%2Fsame@")) as client:
        client.post("/calibrate", {})
    assert (
        mock.seen[0].headers["authorization"] == f"Basic {base64.b64encode(b'me:se/same').decode()}"
    )
    assert "/calibrate" in caplog.text
    assert "same" not in caplog.text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("space", ["", " "])
@pytest.mark.parametrize("size", [1, 2, 3, 1000])
def test_every_valid_spelling_of_a_stream_is_read(end, space, size):
    text = "\ufeffevent:_a|data:_1|||:ping||id:_7|data:_x\u2028y|data:_ z|event:_b||"
    text += "event:_c|data:_cut short|"
    stream = text.replace("_ ", "  ").replace("_", space).replace("|", end).encode()
    chunks = [stream[start : start + size] for start in range(0, len(stream), size)]
    reader = EventReader()
    events = [event for chunk in chunks for event in reader.feed(chunk)]
    assert events == [(b"a", b"1"), (b"b", "x\u2028y\n z".encode())]


def test_a_stream_with_crlf_gives_its_result(mock):
    mock.script += [(200, {"Content-Type": "Text/Event-Stream"}, "event:result\r\ndata:{}\r\n\r\n")]
    assert mock.client.post("/calibrate", {}) == b"{}"


def test_the_async_client_has_the_other_s_methods_and_replies(server):
    def public(kind):
        return {name for name in dir(kind) if not name.startswith("_")}

    async def calls():
        async def on_progress(progress):
            stages.append(progress.stage)

        async with AsyncClient(server.url) as client:
            with pytest.raises(InvalidRequest):
                await client.price_caplet({})
            return await asyncio.gather(
                client.price_caplet(ONE), client.price_caplet(ONE, on_progress)
            )

    stages = []
    with Client(server.url) as client:
        expected = client.price_caplet(ONE).results
    assert [reply.results for reply in asyncio.run(calls())] == [expected] * 2
    assert stages[0] == "accepted"
    assert public(AsyncClient) ^ public(Client) == {"aclose", "close"}


def test_the_async_client_tries_again_and_names_a_lost_connection(mock):
    async def post(url):
        async with AsyncClient(url, retries=1) as client:
            return await client.post("/calibrate", {})

    busy = (503, {"Retry-After": "0"}, '{"detail": [{"loc": [], "msg": "", "type": "busy"}]}')
    mock.script += [busy, (200, {}, "{}"), busy, busy]
    assert asyncio.run(post(mock.url)) == b"{}"
    with pytest.raises(Unavailable):
        asyncio.run(post(mock.url))
    assert len(mock.seen) == 4
    with pytest.raises(Unreachable):
        asyncio.run(post(f"http://127.0.0.1:{free_port()}"))
