"""Trades and checks that the tests of Bermudans and structured swaps share."""

import math

import service_core as core
from tests.builders import DRIVERS, REFERENCE_SLACK, case, flat_model, full_only

YEARLY = [1, 2, 3, 4]
SNOWBALL = {
    "receive": "rate",
    "pay": "max(last + 0.04 - rate, 0)",
    "state": {"last": {"start": 0.04, "next": "pay"}},
}
# One path in a thousand has a jump in five years, and it multiplies the rates by about 5.
RARE_JUMPS = core.Merton(sigma=0.9, intensity=2e-4, jump_mean=8, jump_std=2)


def model(driver=DRIVERS["nig"], measure="spot", rates=9, **flat):
    """Half-yearly rates of 4%, from 6 months to 5 years."""
    return flat_model(rates, driver, measure=measure, **flat)


def bermudan(**fields):
    return core.Bermudan(**{"expiry": 1, "maturity": 5, "strike": 0.04} | fields)


def swap(**fields):
    return core.Structured(**{"start": 1, "maturity": 5} | fields)


def priced(model, *products, **settings):
    return core.price(model, products, full_only(**{"paths": 4096} | settings)).results


def full(result):
    return result.prices["full"]


def request_of(name, *indices, **simulation):
    """Some of a reference case's products, or all, for the full scheme alone."""
    request = case(name)["request"]
    products = [request["products"][index] for index in indices] or request["products"]
    return request | {"products": products, "simulation": {"schemes": ["full"]} | simulation}


def assert_same(ours, theirs, largest_error, slack=REFERENCE_SLACK):
    """Two estimates agree within four standard errors, and those are small."""
    error = math.hypot(ours.std_error, theirs.std_error)
    assert error < largest_error
    assert abs(ours.value - theirs.value) <= 4 * error + slack
