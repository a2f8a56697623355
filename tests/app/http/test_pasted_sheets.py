"""The route that reads the page's grid has the guards of the others."""

from app.settings import Settings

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
