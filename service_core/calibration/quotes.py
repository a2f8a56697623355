"""Market quotes, and their conversion between premiums and volatilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from service_core.arrays import Floats
from service_core.checks import check_between, per_cent_error
from service_core.errors import InputError
from service_core.model.libor import LiborModel
from service_core.products.book import Book
from service_core.products.instruments import Product

Unit = Literal["normal_vol", "black_vol", "premium"]
UNITS: tuple[Unit, ...] = ("normal_vol", "black_vol", "premium")

_LARGEST_NORMAL_VOL = 0.1
_LARGEST_BLACK_VOL = 5.0


@dataclass(frozen=True)
class Quote:
    """A product with exactly one of a normal volatility, a Black volatility (at the quote's own
    `shift`) and a premium (for the product's notional). A cap's volatility is flat. `weight`
    multiplies the squared error; at 0 the quote is repriced but not fitted."""

    product: Product
    normal_vol: float | None = None
    black_vol: float | None = None
    premium: float | None = None
    shift: float = 0.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        given = [unit for unit in UNITS if getattr(self, unit) is not None]
        if len(given) != 1:
            raise InputError(
                f"The quote has {' and '.join(given) or 'no value'}; give exactly one of "
                "normal_vol, black_vol and premium.",
                code="one_quote_value",
            )
        check_between("weight", self.weight, 0, 1e12)
        if not abs(self.shift) <= 1:
            raise per_cent_error("A shift of", self.shift, "shift")
        if self.shift and self.unit != "black_vol":
            raise InputError(
                f"shift is {self.shift:g}, but only a black_vol has one; remove it.", ("shift",)
            )
        if self.product.notional == 0:
            raise InputError("A notional of 0 says nothing; leave it out.", ("notional",))
        self._check_value()

    def _check_value(self) -> None:
        if self.unit != "premium" and not self.value > 0:
            raise InputError(
                f"{self.unit} is {self.value:g}, but must be positive; correct or remove it.",
                (self.unit,),
            )
        if self.unit == "black_vol" and self.value > _LARGEST_BLACK_VOL:
            raise per_cent_error("A Black volatility of", self.value, "black_vol")
        if self.unit == "normal_vol" and self.value > _LARGEST_NORMAL_VOL:
            raise InputError(
                f"A normal volatility of {self.value:g} is {self.value * 1e4:g} bp a year. Is it a "
                f"Black volatility (use black_vol), in per cent ({self.value / 100:.6g}), or in "
                f"basis points ({self.value / 1e4:.6g})?",
                ("normal_vol",),
                "per_cent",
            )

    @property
    def unit(self) -> Unit:
        return next(unit for unit in UNITS if getattr(self, unit) is not None)

    @property
    def value(self) -> float:
        return float(getattr(self, self.unit))


class QuoteSet:
    """The quotes on one curve and tenor. Time values are for a notional of 1."""

    def __init__(self, quotes: Sequence[Quote], model: LiborModel) -> None:
        self.quotes = tuple(quotes)
        today = model.term_structure
        self.book = Book.of([quote.product for quote in quotes], today, "quotes")
        self.strips = self.book.strips(self.book.holdings, today, [q.shift for q in quotes])
        self.units = np.array([quote.unit for quote in quotes])
        self.notionals = np.array([quote.product.notional for quote in quotes])
        self.weights = np.array([quote.weight for quote in quotes])
        self.values = np.array([quote.value for quote in quotes])
        with np.errstate(all="ignore"):
            self.time_values = self._by_unit(
                self.strips.time_value("normal", self.values)[0],
                self.strips.time_value("black", self.values)[0],
                self.values / self.notionals - self.strips.intrinsic(),
            )
        implied = self.strips.implied("normal", self.time_values)
        self.normal_vols = np.where(self.units == "normal_vol", self.values, implied)
        self._check(model)

    def _by_unit(self, normal: Floats, black: Floats, premium: Floats) -> Floats:
        return np.select([self.units == unit for unit in UNITS], [normal, black, premium])

    def in_own_units(self, prices: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Prices for a notional of 1 and their errors, as each quote was given; else NaN."""
        strips = self.strips
        time_values = prices - strips.intrinsic()
        normal, black = strips.implied("normal", time_values), strips.implied("black", time_values)
        with np.errstate(all="ignore"):
            return self._by_unit(normal, black, prices * self.notionals), self._by_unit(
                errors / strips.time_value("normal", normal)[1],
                errors / strips.time_value("black", black)[1],
                errors * np.abs(self.notionals),
            )

    def _check(self, model: LiborModel) -> None:
        if not self.weights.any():
            raise InputError("Every weight is 0; give some quote a positive one.", ("quotes",))
        strips = self.strips
        movable = strips.largest_time_value("normal") > 0
        lowest = np.minimum(strips.forwards, strips.strikes)
        for index, quote in enumerate(self.quotes):
            loc = ("quotes", index)
            if not movable[index]:
                raise InputError(
                    "Its rates have all fixed, so it says nothing of volatility; remove it.", loc
                )
            least = float(lowest[(strips.group == index) & (strips.times > 0)].min())
            if quote.unit == "black_vol" and least + quote.shift <= 0:
                raise InputError(
                    f"Black's formula needs the strike and forwards above -shift, but one is "
                    f"{least:.6g}; give the quote's own shift, above {0 - least:.6g}.",
                    (*loc, "shift"),
                )
            if least + model.shift <= 0:
                raise InputError(
                    f"No rate can fall to the strike {least:.6g} at a shift of {model.shift:g}, so "
                    f"the model cannot fit this quote; set model.shift well above {0 - least:.6g}.",
                    (*loc, "strike"),
                )
            if not 0 < self.normal_vols[index] <= 10 * _LARGEST_NORMAL_VOL:
                raise self._unusable(index)

    def _unusable(self, index: int) -> InputError:
        quote = self.quotes[index]
        intrinsic = self.strips.intrinsic()[index] * quote.product.notional
        size = "far more than any such option"
        if self.time_values[index] <= 0:
            size = f"no more than its intrinsic value of {intrinsic:.6g}"
        return InputError(
            f"{quote.unit} {quote.value:g} makes it worth {size}, on a notional of "
            f"{quote.product.notional:g}; check the quote's unit and notional, or remove it.",
            ("quotes", index, quote.unit),
        )
