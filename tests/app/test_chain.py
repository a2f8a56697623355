"""From quotes to a hedge that holds, on an invented market."""

from benchmarks.hedging import HedgedBermudan, Move
from tests.builders import BP, answer, example


def test_a_hedged_bermudan_barely_moves_when_the_quotes_do():
    request = example("sofr-calibration")
    short = {"6M", "1Y", "2Y", "3Y"}
    request["quotes"] = [
        q for q in request["quotes"] if q["exercise"] in short and q["length"] != "10Y"
    ]
    request["model"]["tenor"]["end"] = "9Y"
    position = HedgedBermudan(lambda route, r: answer(route.split("/")[-1], r), request, 5, 16384)
    hedge = position.hedge("auto", "normal_vols")
    (bare,), _, (hedged,) = position.gains([hedge], [Move(level=5, volatility=2)])
    assert bare > 5 * BP
    assert abs(hedged) < 0.1 * bare
