"""Other desks' sheets are read as they were meant, or refused with every cause."""

import pytest
from pydantic import TypeAdapter

from app.schemas.curves import CurveQuote
from app.schemas.products import AnyProduct, Quote
from app.schemas.scenarios import Scenario
from app.sheets.cells import SheetOptions
from app.sheets.findings import SheetError
from app.sheets.reading import read_curve, read_quotes, read_trades
from app.sheets.scenarios import read_scenarios
from tests.builders import ROOT

SCHEMAS = {read_trades: AnyProduct, read_quotes: Quote, read_curve: CurveQuote}
SCHEMAS[read_scenarios] = Scenario
TERMS = {"type": "swaption", "expiry": "2Y", "maturity": "7Y", "strike": 0.04}


def fault(name):
    return (ROOT / f"tests/data/faults/sheets/{name}.csv").read_text()


def parsed(read, text, **options):
    return read(text.encode(), SheetOptions(kind="book", **options))


def assert_reads(read, text, expected, **options):
    valid = TypeAdapter(list[SCHEMAS[read]]).validate_python
    assert valid([e.fields for e in parsed(read, text, **options).entries]) == valid(expected)


def problems(read, text, **options):
    with pytest.raises(SheetError) as caught:
        parsed(read, text, **options)
    return caught.value.messages


def row(**cells):
    """A blotter of one swaption, with these columns added or changed."""
    cells = {name: value for name, value in (TERMS | cells).items() if value is not None}
    return "\n".join("\t".join(map(str, line)) for line in (cells, cells.values()))


def quote(exercise, length, vol, strike="atm"):
    terms = {"type": "swaption", "exercise": exercise, "length": length}
    return terms | {"strike": strike, "normal_vol": f"{vol}bp"}


def swap(maturity, rate):
    return {"type": "swap", "maturity": maturity, "rate": rate}


A, SOLD = TERMS | {"id": "A"}, {"side": "receiver", "notional": -1e7}
DATED = {"expiry": "2027-03-15", "maturity": "2032-03-15"}
JUNE = {"id": "B", "expiry": "2027-06-10", "maturity": "2032-06-10"}
SMILES = (("2Y", (110.3, 102.2, 111)), ("5Y", (101.5, 96.6, 109.1)))
FAULTS = {
    "buy-sell": (read_trades, [A | SOLD | {"strike": 0.0425}]),
    "excel-dates": (read_trades, [A | DATED]),
    "us-dates": (read_trades, [A | DATED | {"notional": 1e7}, A | JUNE | {"notional": 1e7}]),
    "millions": (read_trades, [A | {"notional": 1e7}]),
    "floor-and-swap": (
        read_trades,
        [
            {"id": "A", "type": "cap", "side": "floor", "maturity": "5Y", "strike": 0.03},
            {"id": "B", "type": "swap", "maturity": "10Y", "strike": 0.0388},
        ],
    ),
    "two-column-curve": (read_curve, [swap("1Y", 0.0401), swap("20Y", 0.0402)]),
    "expiry-across": (read_quotes, [quote("3M", "10Y", 96), quote("1Y", "10Y", 92.5)]),
    "screen-blanks": (read_quotes, [quote("1Y", "2Y", 102.5)]),
    "bare-offsets": (
        read_quotes,
        [quote("1Y", "5Y", *q) for q in ((96.1, "atm-50bp"), (96.8,), (99.2, "atm+50bp"))],
    ),
    "skew-as-spreads": (
        read_quotes,
        [
            quote("6M", length, vol, strike)
            for length, vols in SMILES
            for vol, strike in zip(vols, ("atm-150bp", "atm", "atm+150bp"), strict=True)
        ],
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_sheet_that_was_once_misread_or_refused(name):
    assert_reads(FAULTS[name][0], fault(name), FAULTS[name][1])


def test_a_blank_that_changes_a_value_is_named():
    assert parsed(read_trades, fault("blank-cells")).notes == [
        "notional is blank on line 4, and is read as 1.",
        "side is blank on line 3, and is read as payer.",
    ]


BLOTTER = """\
Rates options, 12 Mar 2025
Notionals in USD millions

Trade ID,Trade Date,Counterparty,Product,Buy/Sell,Pay/Rec,Expiry Date,Tenor,Strike,Notional,Ccy
T1,3/14/2024,Bank A,Swaption,Buy,Pay,3/4/2026,5Y,4.25,25,USD
T2,3/4/2024,Bank B,Bermudan Swaption,Sell,Rec,15-Mar-27,8Y,3.75,10,USD
T3,3/4/2024,Bank B,Floor,Sell,-,-,5Y,3.00,2.5,USD
T4,3/4/2024,Fund C,IRS,,Rec,,10Y,3.9,50,USD
Total,,,,,,,,,87.5,

Source: front office
"""


def test_a_whole_blotter():
    t1 = {"id": "T1", "type": "swaption", "exercise": "2026-03-04", "length": "5Y"}
    t2 = {"id": "T2", "type": "bermudan", "exercise": "2027-03-15", "length": "8Y"}
    t3 = {"id": "T3", "type": "cap", "side": "floor", "maturity": "5Y"}
    t4 = {"id": "T4", "type": "swap", "side": "receiver", "maturity": "10Y"}
    expected = [
        t1 | {"strike": 0.0425, "notional": 25e6},
        t2 | {"strike": 0.0375} | SOLD,
        t3 | {"strike": 0.03, "notional": -2.5e6},
        t4 | {"strike": 0.039, "notional": 5e7},
    ]
    assert_reads(read_trades, BLOTTER, expected, index="SOFR")
    sheet = parsed(read_trades, BLOTTER)
    assert sheet.entries[3].remarks["Counterparty"] == "Fund C"
    assert "Lines left out, as totals or footnotes: 9, 11." in sheet.notes
    assert "USD on lines 5, 6, 7, 8, but ESTR is" in problems(read_trades, BLOTTER, index="ESTR")[0]


@pytest.mark.parametrize(
    ("cells", "changes"),
    [
        ({"type": "Receiver swaption", "Direction": "Sold", "Nominal": "$10mm"}, SOLD),
        ({"B/S": "S", "P/R": "R", "Notional (k)": "10,000"}, SOLD),
        ({"side": "Short receiver", "notional": "-1e7"}, SOLD),
        ({"side": "Pay float", "Size": "(USD 0.01bn)"}, SOLD),
        ({"type": "Payer", "Amount": "2,5 Mio", "strike": "4,0%"}, {"notional": 2.5e6}),
        ({"maturity": None, "Swap maturity": "5Y"}, {"maturity": None, "length": "5Y"}),
        ({"Style": "Bermudan"}, {"type": "bermudan"}),
        ({"Tenor": "5Y", "Exercise": "European", "Remarks": "short-dated, for the floor"}, {}),
        ({"strike": None, "Fixed Rate (bp)": "400"}, {}),
        ({"strike": None, "Rate": "4"}, {}),
        ({"expiry": "Mar 15, 27", "maturity": "15MAR32"}, DATED),
        ({"expiry": "3/15/27", "maturity": "3/15/32"}, DATED),
        (
            {"expiry": "11.03.2027", "Effective": "15.03.2027", "maturity": "15.03.2032"},
            DATED | {"exercise": "2027-03-11"},
        ),
        (
            {"expiry": None, "maturity": None, "Term": "5y10y"},
            {"expiry": None, "maturity": None, "exercise": "5Y", "length": "10Y"},
        ),
        (
            {"type": "Cap", "expiry": None, "maturity": None, "Start": "2Y", "Tenor (years)": "5"},
            {"type": "cap", "expiry": None, "start": "2Y"},
        ),
    ],
)
def test_a_desk_s_words(cells, changes):
    trade = {name: value for name, value in (TERMS | changes).items() if value is not None}
    assert_reads(read_trades, row(**cells), [trade])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (row(**{"Call/Put": "Call"}), "desks differ"),
        (row(**{"Option type": "P"}), "desks differ"),
        (row(type="Payer swaption", side="Rec"), "both payer and receiver"),
        (row(Direction="Buy", notional="-5mm"), "says bought, but a notional is negative"),
        (row(type="Swap", expiry=None, Direction="Sell"), "what a sold swap is"),
        (row(Direction="Sell", notional="1mm") + "\nswaption\t2Y\t7Y\t4%\t\t1mm", "buy or sell"),
        (row(Description="Sold receiver"), "says sold, but no column does"),
        (row(Strategy="Straddle"), "says straddle, but no column does"),
        (row(type="cap", expiry=None, Details="7Y floor"), "says floor, but no column does"),
        (f"Receiver swaptions\n{row()}", "says receiver, but no column does"),
        (row(CP="C"), "desks differ"),
        (f"Strikes in bp\n{row(strike=25)}", "has 25 with no unit"),
        (f"Strikes are offsets\n{row(strike='50bp')}", "may hold offsets"),
        (row() + "\n\nswaption 2Y 7Y 4%", "has 1 cells"),
        (row(Status="Cancelled"), "only live trades"),
        (row(Tenor="7Y"), "not plainly the maturity"),
        (row(maturity="2Y5Y"), "is two terms"),
        (row(strike="0.75"), "has 0.75 with no unit"),
        (row(spread="25"), "has 25 with no unit"),
        (row(expiry="03/04/2027"), "--dates dmy or mdy"),
        (row(expiry="15/03/27"), "--dates dmy or mdy"),
        (row(**{"Notional (mm)": "10,000,000"}), "looks like a whole amount"),
        (row(**{"Notional (mm)": "10k"}), "is in thousands, where the sheet says millions"),
        (row(notional="-"), "notional"),
        (row(type="cap"), "A cap has no expiry"),
        (row(Barrier="5%"), '"Barrier" is not a heading'),
        (row() + "\nswaption;2Y;7Y;4%", "has 1 cells"),
    ],
)
def test_a_blotter_in_doubt_is_refused_with_no_advice_to_drop_a_column(text, words):
    (first, *_) = found = problems(read_trades, text)
    assert words in first
    assert not any("#" in message or "remove it" in message for message in found)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"P&L in thousands\n{row(notional=1e7)}", "read in full, not in thousands"),
        (row(notional="10"), "If that is in millions"),
        (row(id="Sold receiver"), "says sold, but no column does: it is read as bought"),
        (row(**{"Trade date": "2024-01-15"}), "count from today"),
        (row(strike=None, **{"Strike %": "0.04"}), "at most 0.04%"),
    ],
)
def test_a_reading_that_may_surprise_is_noted(text, words):
    assert words in " ".join(parsed(read_trades, text).notes)


def test_a_stated_order_of_dates_is_used_unless_the_sheet_contradicts_it():
    text = row(expiry="03/04/27", maturity="03/04/2032")
    expected = [TERMS | {"expiry": "2027-04-03", "maturity": "2032-04-03"}]
    assert_reads(read_trades, text, expected, dates="dmy")
    assert "cannot be in the order" in problems(read_trades, fault("us-dates"), dates="dmy")[0]


def test_one_run_tells_every_problem():
    found = problems(
        read_trades,
        "type,expiry,maturity,strike,notionl,Knock-out,Size\n"
        "swaptoin,2Y,7Y,4%,,,\nswaption,2Q,7Y,4x,,,ten\nswaption,2Y\ncap,,45728,4%,,,\n",
    )
    causes = ["notionl", "Knock-out", "headings are", "swaptoin", "ten", "4x", "2Q", "2 cells"]
    assert all(c in message for c, message in zip([*causes, "serial"], found, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "1Y\t4.01\n2Y\t3.82",
        "USD SOFR\nTenor,1Y,2Y\nRate (%),4.01,3.82",
        "Currency,USD,Index,SOFR\nYears,Par rate\n,%\n1,4.01\n2,3.82",
        "Term,Bid,Ask,Source\n1 YR,4.00,4.02,X\n2 YR,3.81,3.83,X\n3 YR,#N/A N/A,#N/A N/A,X",
        "Tenor,Maturity Date,SOFR,Chg\n1Y,3/16/2026,4.01,-0.5\n2Y,3/15/2027,3.82,0.2",
    ],
)
def test_each_shape_of_a_curve(text):
    assert_reads(read_curve, text, [swap("1Y", 0.0401), swap("2Y", 0.0382)], index="SOFR")


def test_a_pillar_s_name_gives_its_type():
    text = "Tenor,Rate\nON,3%\n6M,3%\n6x12,3%\n2Y,3%"
    entries = parsed(read_curve, text, index="EURIBOR6M").entries
    assert [entry.fields["type"] for entry in entries] == ["deposit", "deposit", "fra", "swap"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Tenor,Rate\n1Y,0.45\n2Y,0.6", "no unit"),
        ("Tenor,Rate\n1Y,0.04\n2Y,4.1", "no unit"),
        ("Swap rates in %\nTenor,Rate\n1Y,0.045", "the title says per cent"),
        ("Zero curve\nTenor,Rate\n1Y,4%", "built from par rates"),
        ("Tenor,Zero rate\n1Y,4%", "for par rates"),
        ("Tenor,ESTR\n1Y,2%", "the index is SOFR"),
    ],
)
def test_a_curve_in_doubt_is_refused(text, words):
    assert words in problems(read_curve, text, index="SOFR")[0]


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,Expiry,\n,1Y,2Y\n5Y,90,95",
        "Rows: swap tenor, columns: option expiry\n,1Y,2Y\n5Y,90,95",
        "Expiries across\n,1Y,2Y\n5Y,90,95",
        "Expiry →,1Y,2Y\n5Y,90,95",
        ",,Expiry,\n,,1Y,2Y\nSwap tenor,5Y,90,95",
        "Expiry\\Tenor (years),5,10\n1,90,\n2,95,-",
        "Tenor,Expiry,ATM,Comment\n5Y,1Y,90,\n,2Y,95,stale",
        "ATM,Tenor,Expiry\n90,5Y,1Y\n95,5Y,2Y",
        "Term,ATM Strike,ATM,+50bp\n1Yx5Y,4.01,90,\n2Yx5Y,4.02,95,",
        "Expiry,Tenor,Vol\n1Y,5Y,90\n2Y,5Y,95",
        "Expiry,Tenor,Offset (bp),Normal vol\n1Y,5Y,0,90\n2Y,5Y,0,95",
    ],
)
def test_each_shape_of_a_grid(text):
    expected = [quote("1Y", "5Y", 90), quote("2Y", "5Y", 95)]
    assert_reads(read_quotes, f"Normal vols (bp)\n{text}", expected)


def test_a_title_or_a_footnote_may_give_the_strike_and_the_unit():
    text = "Expiry,5Y\n1Y,90\n\nBpVol at ATM+100bp"
    assert_reads(read_quotes, text, [quote("1Y", "5Y", 90, "atm+100bp")])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",1M,3M,1Y\n2Y,90,95,96", "does not say what the rows are"),
        ("Tenor / Expiry,2Y,5Y\n1M,90,95", "does not say what the rows are"),
        (",Expiry,\nExpiry,2Y,5Y\n1Y,90,95", "does not say what the rows are"),
        ("Expiry,Tenor,-100,ATM,100\n1Y,2Y,5,94,-1", "too small for volatilities"),
        ("Skew\nExpiry,Tenor,-100bp,+100bp\n1Y,2Y,5,4", "own volatility is missing"),
        ("Vol spreads\nExpiry,Tenor,ATM,+100bp\n1Y,2Y,94,99", "look like whole volatilities"),
        ("Skew\nExpiry,Tenor,ATM,+100bp\n1Y,2Y,94,4\n2Y,2Y,,4", "nothing under ATM"),
        ("Spreads to ATM\nExpiry,Tenor,ATM,+200bp\n1M,1Y,60,35", "volatilities or spreads"),
        ("Swap tenor,,\n,2Y,5Y\n10Y,96,92", "does not say what the rows are"),
        ("Caps\nMaturity,ATM,3%\n2Y,3.9,99", "head it ATM strike"),
        ("Expiry,Tenor,80%,100%\n1Y,2Y,95,94", "does not say which strike"),
        ("Expiry,2Y,5Y\n1Y,0.0090,0.0095", "correct the unit"),
        ("1-day change\nExpiry,2Y,5Y\n1Y,2.5,3", "must hold yearly volatilities"),
        ("Strikes +100bp\nExpiry,2Y,5Y\n1Y,90,95", "title's strike is unclear"),
    ],
)
def test_a_grid_in_doubt_is_refused(text, words):
    assert words in problems(read_quotes, f"Normal vols (bp)\n{text}")[0]


def test_scenarios_are_parallel_or_by_maturity():
    text = "Moves in bp\nScenario,Shift,2Y,10Y,Vol scale,Days\nup,50,,,,\nsteep,,-10,20,1.1,7"
    steep = {"id": "steep", "rates": {"2Y": -0.001, "10Y": 0.002}, "volatility_scale": 1.1}
    assert_reads(read_scenarios, text, [{"id": "up", "rates": 0.005}, steep | {"days": 7}])
    found = problems(read_scenarios, "id,rates,vol scale\na,50,\nb,,+10%\nc,n/a,")
    causes = ("has no unit", "looks like a change", "changes nothing")
    assert all(cause in message for cause, message in zip(causes, found, strict=True))
