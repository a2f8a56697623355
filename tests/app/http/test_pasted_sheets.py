"""The routes that read and write the page's sheets have the guards of the others."""

import io

import openpyxl

from app.settings import Settings
from tests.workbooks import DESK, workbook

GRID = "exercise\t2Y\t5Y\n1Y\t90,5\t\n"


def test_a_grid_becomes_quotes_with_their_places(server):
    reply = server.http.post("/sheets/quotes", params={"unit": "normal bp"}, content=GRID).json()
    quote = {"type": "swaption", "exercise": "1Y", "length": "2Y", "strike": "atm"}
    assert reply["quotes"] == [quote | {"normal_vol": "90,5bp"}]
    assert reply["places"] == ["line 2, under 2Y"]
    assert reply["summary"].endswith("Cells with no quote: 1.")


def test_it_refuses_in_the_service_s_one_shape(server, keyed_server):
    many = "Normal bp\n,1Y,2Y\n" + "".join(
        f"{days}D,90,90\n" for days in range(1, Settings().max_quotes // 2 + 2)
    )
    for service, body, status, kind in (
        (server, GRID, 422, "invalid_sheet"),
        (server, many, 422, "over_limit"),
        (server, GRID * 30_000, 413, "body_too_large"),
        (keyed_server, GRID, 401, "unauthorized"),
    ):
        response = service.http.post("/sheets/quotes", content=body)
        assert (response.status_code, response.json()["detail"][0]["type"]) == (status, kind)


def test_a_workbook_s_three_sheets_become_a_request(server):
    curve, grid, trades = (
        server.http.post(
            f"/sheets/{kind}", params={"index": "SOFR"}, content=workbook(**DESK)
        ).json()
        for kind in ("curve", "quotes", "trades")
    )
    assert (len(curve["quotes"]), len(grid["quotes"])) == (2, 4)
    assert trades["products"][0]["notional"] == "-10000000"
    assert trades["remarks"][1] == {"Counterparty": "Fund C"}
    assert trades["notes"][0] == "The worksheet Trades was read."


def test_every_problem_of_a_sheet_is_listed(server):
    def problems(content, **query):
        response = server.http.post("/sheets/trades", params=query, content=content)
        assert response.status_code == 422
        return [problem["msg"] for problem in response.json()["detail"]]

    text = "type,maturity,strike\ncap,5Q,3%\nfloor,5Y,x\n"
    assert [message[:16] for message in problems(text)] == ["line 2: maturity", "line 3: strike: "]
    assert problems(text, dates="ymd") == ['"ymd" is not dmy or mdy; correct it.']
    large = workbook(Book=[[f"{line}{'x' * 30_000}"] for line in range(150)])
    assert "over the limit of 4,194,304" in problems(large)[0]


def test_tables_are_written_with_text_as_text(server):
    table = {"name": "Prices", "headings": ["id", "price"], "rows": [["=A1", 1.5], ["007", None]]}

    def written(form, *tables):
        return server.http.post("/sheets/write", params={"format": form}, json={"tables": tables})

    assert written("csv", table).text == "id,price\r\n'=A1,1.5\r\n'007,\r\n"
    sheet = openpyxl.load_workbook(io.BytesIO(written("xlsx", table).content))["Prices"]
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("=A1", "s"), (1.5, "n")]
    for bad in ([table, table], [table | {"rows": [[1]]}], [table | {"rows": [[{}, 1]]}], []):
        assert written("xlsx", *bad).status_code == 422
