"""Sheets as people save them give the same entries, or a message that names the cause."""

import cProfile
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from app.examples import sheet_text
from app.schemas.curves import CurveQuote
from app.schemas.products import AnyProduct, Quote
from app.sheets.cells import SheetOptions
from app.sheets.reading import read_curve, read_quotes, read_trades
from service_core import InputError
from tests.builders import example

QUOTES, TRADES, CURVE = (TypeAdapter(list[kind]) for kind in (Quote, AnyProduct, CurveQuote))
VOLS, SWAPS = sheet_text("vols.csv"), sheet_text("swaps.csv")


def fields(read, text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return [entry.fields for entry in read(data, SheetOptions(**options)).entries]


def refused(read, text, words, **options):
    with pytest.raises(InputError, match=re.escape(words)):
        fields(read, text, **options)


def each_line(text, form):
    return "".join(form.format(line) for line in text.splitlines())


SAVED = {
    "as it is": lambda text: text,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "a mark": lambda text: text.encode("utf-8-sig"),
    "Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "a hint and a title": lambda text: f"sep=,\nDesk report, 12 March\n,,\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "empty columns": lambda text: each_line(text, ",{},,\n"),
    "capitals": str.upper,
    "spaces": lambda text: text.replace(",", " ,\u00a0"),
    "quoted": lambda text: each_line(text.replace(",", '" , "'), '"{}"\n'),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_the_example_sheets_are_the_example_request_however_they_are_saved(saved):
    request = example("sofr-calibration")
    assert QUOTES.validate_python(fields(read_quotes, saved(VOLS))) == QUOTES.validate_python(
        request["quotes"]
    )
    assert CURVE.validate_python(fields(read_curve, saved(SWAPS))) == CURVE.validate_python(
        request["market"]["discount_curve"]["quotes"]
    )


def test_lists_conventions_and_state_have_their_columns():
    text = (
        "type,maturity,Strike %,notional,period,exercises,pay,state.last.start,state.last.next\n"
        "cap,1Y,3|3.5,2|1,6M,,,,\n"
        'structured,5Y,,,,"2Y, 3Y","max(last, 0)",2%,pay\n'
    )
    cap = {"type": "cap", "maturity": "1Y", "strike": [0.03, 0.035], "notional": [2, 1]}
    swap = {"type": "structured", "maturity": "5Y", "exercises": ["2Y", "3Y"]}
    assert TRADES.validate_python(fields(read_trades, text)) == TRADES.validate_python(
        [
            cap | {"schedule": {"period": "6M"}},
            swap | {"pay": "max(last, 0)", "state": {"last": {"start": 0.02, "next": "pay"}}},
        ]
    )


@pytest.mark.parametrize(
    ("text", "options", "notional"),
    [
        ("strike;notional\n0,04;250.000", {}, "250000"),
        ("strike;notional\n0,04;(250.000)", {}, "-250000"),
        ("strike;notional\n0.04;250.000", {}, "250.000"),
        ('strike,notional\n0.04,"250,000"', {}, "250000"),
        ("strike;notional\natm;250.000\natm;1.000.000", {}, "250000"),
        ("strike;notional\natm;250.000", {"decimal": "comma"}, "250000"),
        ("strike;notional\natm;250,000", {"decimal": "comma"}, "250.000"),
        ('strike,notional\n"3,125%",250.000', {}, "250000"),
    ],
)
def test_a_sheet_s_other_numbers_settle_its_decimal_mark(text, options, notional):
    assert fields(read_trades, text, **options)[0]["notional"] == notional


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id;expiry;notional\n1.5;12.03.2026;250.000", 'line 2: "250.000" is ambiguous'),
        ("type,notionl,strike\ncap,1,2", 'line 1: "notionl" is not a heading here; was'),
        ("type,strike,Strike (%)\ncap,1,2", "a second column of strike"),
        ("type,strike (bp)\ncap,3%", 'line 2: "3%" is in %, where the sheet says bp'),
        ("type,strike,notional\ncap,3,5,100\n", 'line 2: "cap,3,5,100" has 4 cells, for 3'),
        ("type,strike,notional\ncap,3,5,\ncap,3,\n", "line 2"),
        ("type,strike,notional\ncap,3%,100\ncap,3%", "line 3"),
        ('type,id\ncap,"a\ncap,b\n', "line 2: The row cannot be read"),
        ("type,expiry\ncaplet,45728", 'line 2: expiry "45728" looks like a spreadsheet'),
        ("type;maturity\ncap;10,125\ncap;45728,00", "serial number for 2025-03-12"),
        ("type,exercises\nbermudan,1Y|45728", "serial number for 2025-03-12"),
        ('type,exercises\nbermudan,"1,2"', "could be one number or two"),
        ("cap,5Y,3%\n", "No row of headings"),
        ("type,strike\n", "nothing below them"),
        (" \n", "The sheet is empty"),
        (b"PK\x03\x04...", "no .xlsx workbook"),
    ],
)
def test_a_sheet_in_doubt_is_refused(text, words):
    refused(read_trades, text, words)


def test_a_stated_decimal_mark_that_the_sheet_contradicts_settles_nothing():
    refused(read_trades, "strike;notional\n3.5%;250.000", "is ambiguous", decimal="comma")


def swaption(exercise, length, strike="atm", **quote):
    return {"type": "swaption", "exercise": exercise, "length": length, "strike": strike} | quote


@pytest.mark.parametrize(
    ("text", "unit", "last"),
    [
        ("\t2Y\t5Y\n1Y\t90\t95", "normal bp", swaption("1Y", "5Y", normal_vol="95bp")),
        (
            "Option day,12.03.2025\n,2Y,5Y,# by\n1Y,9,8,x",
            "black %",
            swaption("1Y", "5Y", black_vol="8%"),
        ),
        ("Tenor\\Expiry,2Y,5Y\n1Y,9,8", "black %", swaption("5Y", "1Y", black_vol="8%")),
        ("maturity \\ expiry,2Y,5Y\n1Y,9,8", "black %", swaption("5Y", "1Y", black_vol="8%")),
        ("Tenor → Expiry ↓,2Y,5Y\n1Y,9,8", "black %", swaption("1Y", "5Y", black_vol="8%")),
        (
            "Expiry (across) / Tenor (down),2Y,5Y\n1Y,9,8",
            "black %",
            swaption("5Y", "1Y", black_vol="8%"),
        ),
        (
            "Black, shift 2%\ntype,exercise,length,strike,black_vol\nswaption,1Y,5Y,atm,20%",
            None,
            swaption("1Y", "5Y", black_vol="20%", shift="2%"),
        ),
        (
            "type,exercise,length,strike,black_vol\nswaption,1Y,5Y,atm,",
            None,
            swaption("1Y", "5Y", normal_vol=None),
        ),
        (",2Y,5Y\n1Y,9,8", "Unshifted Black %", swaption("1Y", "5Y", black_vol="8%")),
        *(
            (",2Y,5Y\n1Y,9,8", unit, swaption("1Y", "5Y", black_vol="8%", shift="3%"))
            for unit in (
                "Black %, displacement 3%",
                "Black % with a 3% shift",
                "Lognormal % (SLN 3%)",
            )
        ),
        ("Normal\n,2Y,5Y\n12M,0.9%,n/a", None, swaption("1Y", "2Y", normal_vol="0.9%")),
        (
            "Normal vols in bp (strikes in %)\nTenor,Expiry,-50bp,ATM,50bp\n5Y,1Y,1,2,3",
            None,
            swaption("1Y", "5Y", "atm+50bp", normal_vol="3bp"),
        ),
        (
            "Caps: lognormal, %, shift 3%\n;ATM;-0,5%\n2Y;20;21,5",
            None,
            {"type": "cap", "maturity": "2Y", "strike": "-0,5%"}
            | {"black_vol": "21,5%", "shift": "3%"},
        ),
        (
            "type,exercise,length,strike,Normal vol (bp)\nswaption,1Y,5Y,atm,95",
            None,
            swaption("1Y", "5Y", normal_vol="95bp"),
        ),
    ],
)
def test_each_shape_of_quotes(text, unit, last):
    assert fields(read_quotes, text, vol_unit=unit)[-1] == last


@pytest.mark.parametrize(
    ("title", "headings", "strikes"),
    [
        ("", "ATM-50bp,ATM,+50bp,3.5%", ["atm-50bp", "atm", "atm+50bp", "3.5%"]),
        ("", "-1%,ATM,+1%,2%", ["atm-1%", "atm", "atm+1%", "atm+2%"]),
        ("", "ATM,-1%,0%,1%", ["atm", "-1%", "0%", "1%"]),
        ("Offsets from ATM", "-1%,ATM,1%,2%", ["atm-1%", "atm", "atm+1%", "atm+2%"]),
        ("Absolute strikes", "-1%,0%,+1%,200bp", ["-1%", "0%", "1%", "200bp"]),
    ],
)
def test_a_title_or_the_headings_tell_strikes_from_offsets(title, headings, strikes):
    quotes = fields(read_quotes, f"{title}\nmaturity,{headings}\n2Y,1,2,3,4", vol_unit="normal bp")
    assert [quote["strike"] for quote in quotes] == strikes


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        (",2Y,5Y\n1Y,90,95", None, "does not say whether it holds normal or Black"),
        (",2Y,5Y\n1Y,0.9%,0.95%", None, "normal or Black"),
        ("Normal, ATM+50bp\n,2Y,5Y\n1Y,0.9,0.95", None, "does not say whether it holds bp, %"),
        ("Normal bp\n,2Y,5Y\n1Y,90,95", "black %", "stated in two ways"),
        ("Normal bp/day\n,2Y,5Y\n1Y,6,6", None, "must hold yearly volatilities"),
        ("Shifted Black %\n,2Y,5Y\n1Y,20,20", None, "does not say by how much"),
        ("Normal bp/d\n,2Y,5Y\n1Y,6,6", None, "must hold yearly volatilities"),
        ("Displaced Black %\n,2Y,5Y\n1Y,20,20", None, "does not say by how much"),
        ("Caplets\nmaturity,3%,4%\n1Y,90,95", "normal bp", "not those of caplets"),
        ("maturity,-1%,ATM,1%\n1Y,90,95,99", "normal bp", '"-1%" does not say which strike'),
        ("tenor,2Y,5Y\n1Y,90,95", "normal bp", '"tenor" does not say what the rows are'),
        ("expiry,3%,4%\n1Y,90,95", "normal bp", "does not say what the rows are"),
        ("maturity,-50,50\n1Y,90,95", "normal bp", '"-50" does not say which strike'),
        ("maturity,ATM 50bp,ATM\n1Y,90,95", "normal bp", '"ATM 50bp" does not say which strike'),
        (",2Y,24M\n1Y,90,95", "normal bp", '"2Y" heads two columns'),
        (",2Y,5Y\n1Y,90,95\n12M,90,95", "normal bp", "line 3: 1Y is also on line 2"),
        (",2Y,5Y\n1Y,90,9x", "normal bp", 'line 2: "9x" is not a number'),
        (",2Y,5Y\n1Y,90,95\nmean,90,95", "normal bp", 'line 3: "mean" is not a term'),
    ],
)
def test_a_grid_is_never_guessed(text, unit, words):
    refused(read_quotes, text, words, vol_unit=unit)


PIECES = [*",,,;\t\n\n\r\"'|#\0 ", "1Y", "5Y", "ATM", "+50bp", "3%", "1.250", "1,5", "-", "."]
PIECES += ["exercise", "length", "maturity", "type", "strike", "exercises", "state.a.next"]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["", "exercise,1Y,5Y\n", "exercise,length,ATM,", "type,strike,exercises\n"]),
    st.lists(st.sampled_from(PIECES), max_size=20),
)
def test_any_text_gives_entries_or_a_message(start, pieces):
    for read in (read_quotes, read_trades, read_curve):
        try:
            outcome = fields(read, start + "".join(pieces), vol_unit="normal bp")
        except InputError as error:
            outcome = error.code == "invalid_sheet"
        assert outcome


def test_the_work_grows_only_as_fast_as_the_columns():
    def calls(columns):
        headings = ",".join(f"state.s{n}.next" for n in range(columns))
        sheet = f"receive,{headings}\nrate{',rate' * columns}\n".encode()
        with cProfile.Profile() as profile:
            (trade,) = read_trades(sheet, SheetOptions()).entries
        assert len(trade.fields["state"]) == columns
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(800) < 5 * calls(200)
