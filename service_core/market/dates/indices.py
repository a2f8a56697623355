"""This module lists the rate indices, with what the market assumes of a trade that names one.

The rows were compared with QuantLib 1.44's indices, rateslib 2.7.1's swaps, OpenGamma Strata's
indices and swaps, and the examples of the Open Source Risk Engine (ORE).

- SOFR and SONIA agree with Strata and rateslib, which roll SOFR on the bond market's or New York's
  days. SONIA, FEDFUNDS and EONIA agree with Strata and ORE.
- ESTR, SARON, TONA, CORRA and AONIA agree with rateslib, and in calendar and day count with
  QuantLib and Strata. ORE has one spot day and 30/360 on SARON, a lag of 1 and ACT/360 on TONA, and
  an annual CORRA with two spot days and a lag of 2. Strata has no lag on TONA.
- AONIA fixes on ASX's days, which are exactly rateslib's 1,884 fixing dates from 2017 to June 2024.
  QuantLib and Strata have no fixing on New South Wales' August and October holidays.
- The term rates agree with Strata and ORE. Our 30/360 fixed legs are 30U/360 in Strata, and but for
  the dollar's 30E/360 in rateslib, which shows only at months' ends.
- TERMSOFR has no source, and takes SOFR's calendar, day counts and spot days.
- `end_of_month` on overnight swaps follows QuantLib. It is false in ORE, and varies in rateslib.
"""

from typing import NamedTuple

from service_core.market.dates.conventions import Term
from service_core.market.dates.names import Names


class Index(NamedTuple):
    """An index sets a trade's conventions. `period` is a cap's, `swap_period` a floating leg's.

    `end_of_month` is the rule of its swaps, and `deposit_end_of_month` that of the deposit which
    a term rate is the price of. Both follow QuantLib's instruments. Where `short_swaps_pay_once`,
    both legs of a swap of a year or less have one period. The defaults are those of an overnight
    index.
    """

    currency: str
    calendar: str
    fixing_calendar: str
    day_count: str
    fixed_day_count: str
    fixing_days: int
    payment_lag: int
    rate: str = "compounded"
    period: Term = Term(3)
    swap_period: Term = Term(12)
    fixed_period: Term = Term(12)
    end_of_month: bool = True
    deposit_end_of_month: bool = True
    short_swaps_pay_once: bool = False


def _overnight(currency: str, calendar: str, day_count: str, spot: int, lag: int) -> Index:
    return Index(currency, calendar, calendar, day_count, day_count, spot, lag)


def _term(
    family: str,
    currency: str,
    calendars: str,
    day_count: str,
    spot: int,
    fixed_months: dict[int, int],
    fixed_day_count: str,
    deposit_end_of_month: bool,
) -> dict[str, Index]:
    """Build an index for each key of `fixed_months`. It fixes on the first of `calendars`."""
    return {
        f"{family}{months}M": Index(
            currency=currency,
            rate="term",
            period=Term(months),
            swap_period=Term(months),
            calendar=calendars,
            fixing_calendar=calendars.split("+")[0],
            day_count=day_count,
            fixing_days=spot,
            payment_lag=0,
            end_of_month=False,
            deposit_end_of_month=deposit_end_of_month,
            fixed_period=Term(fixed),
            fixed_day_count=fixed_day_count,
        )
        for months, fixed in fixed_months.items()
    }


_YEARLY = {3: 12, 6: 12}
INDICES: dict[str, Index] = {
    "SOFR": _overnight("USD", "SOFR", "ACT/360", spot=2, lag=2),
    "ESTR": _overnight("EUR", "TARGET", "ACT/360", spot=2, lag=1),
    "SONIA": _overnight("GBP", "London", "ACT/365F", spot=0, lag=0),
    "SARON": _overnight("CHF", "Zurich", "ACT/360", spot=2, lag=2),
    "TONA": _overnight("JPY", "Tokyo", "ACT/365F", spot=2, lag=2),
    "CORRA": _overnight("CAD", "Toronto", "ACT/365F", spot=1, lag=1)._replace(
        swap_period=Term(6), fixed_period=Term(6), short_swaps_pay_once=True
    ),
    # It is also set on New South Wales' own two holidays, when the exchange is open.
    "AONIA": _overnight("AUD", "Sydney", "ACT/365F", spot=1, lag=2)._replace(fixing_calendar="ASX"),
    "FEDFUNDS": _overnight("USD", "New York", "ACT/360", spot=2, lag=2),
    "EONIA": _overnight("EUR", "TARGET", "ACT/360", spot=2, lag=1),
    **_term("EURIBOR", "EUR", "TARGET", "ACT/360", 2, {1: 12, **_YEARLY, 12: 12}, "30/360", True),
    **_term("TERMSOFR", "USD", "SOFR", "ACT/360", 2, {1: 12, **_YEARLY}, "ACT/360", True),
    **_term("USDLIBOR", "USD", "London+New York", "ACT/360", 2, {3: 6, 6: 6}, "30/360", True),
    **_term("GBPLIBOR", "GBP", "London", "ACT/365F", 0, {3: 12, 6: 6}, "ACT/365F", True),
    **_term("STIBOR", "SEK", "Stockholm", "ACT/360", 2, {3: 12}, "30/360", False),
    **_term("NIBOR", "NOK", "Oslo", "ACT/360", 2, _YEARLY, "30/360", False),
    **_term("CIBOR", "DKK", "Copenhagen", "ACT/360", 2, _YEARLY, "30/360", False),
    **_term("WIBOR", "PLN", "Warsaw", "ACT/365F", 2, _YEARLY, "ACT/ACT ISDA", False),
    **_term("PRIBOR", "CZK", "Prague", "ACT/360", 2, _YEARLY, "ACT/360", False),
    **_term("JIBAR", "ZAR", "Johannesburg", "ACT/365F", 0, {3: 3}, "ACT/365F", False),
}
_SYNONYMS = {
    "ESTR": "ESTER, EuroSTR",
    "TONA": "TONAR",
    "FEDFUNDS": "EFFR, Fed fund",
    "EURIBOR12M": "EURIBOR1Y",
}


def with_period(index: str, period: Term | None) -> str | None:
    """Name the index that a leg with this period pays. A term rate has its period's length."""
    usual = INDICES[index]
    if usual.rate != "term" or period is None:
        return index
    sibling = f"{index.removesuffix(f'{usual.period.months}M')}{period.months}M"
    return sibling if sibling in INDICES else None


INDEX_NAMES = Names(
    {name: f"{index.currency} {name}, {_SYNONYMS.get(name, '')}" for name, index in INDICES.items()}
)
