"""The two clients share these methods, one for each route. Only the way of sending differs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .bodies import Body
from .exposure import ExposureReply
from .fitted import CalibrationReply
from .replies import PricingReply, Progress, Reply

# The async client also awaits what this returns.
OnProgress = Callable[[Progress], object]
# Each is a reply, or on the async client a coroutine that gives it.
Priced = TypeVar("Priced")
Fitted = TypeVar("Fitted")
Exposed = TypeVar("Exposed")


class Routes(ABC, Generic[Priced, Fitted, Exposed]):
    @abstractmethod
    def _call(
        self, kind: type[Reply], path: str, request: Body, on_progress: OnProgress | None
    ) -> Any: ...

    def price_caplet(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        return self._price("caplet", request, on_progress)

    def price_cap(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        return self._price("cap", request, on_progress)

    def price_swaption(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        return self._price("swaption", request, on_progress)

    def price_bermudan(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        return self._price("bermudan", request, on_progress)

    def price_structured(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        return self._price("structured", request, on_progress)

    def price_swap(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        """Price plain swaps, which need no `model`."""
        return self._price("swap", request, on_progress)

    def price_bond(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        return self._price("bond", request, on_progress)

    def price_book(self, request: Body, on_progress: OnProgress | None = None) -> Priced:
        """Price products of every kind, each with its `type`."""
        return self._price("book", request, on_progress)

    def calibrate(self, request: Body, on_progress: OnProgress | None = None) -> Fitted:
        """Fit a model to quotes. The reply's `model` can go into a pricing request as it is."""
        reply: Fitted = self._call(CalibrationReply, "/calibrate", request, on_progress)
        return reply

    def exposure(self, request: Body, on_progress: OnProgress | None = None) -> Exposed:
        """Simulate a book as one netting set, for its profile, CVA and DVA."""
        reply: Exposed = self._call(ExposureReply, "/exposure", request, on_progress)
        return reply

    def _price(self, kind: str, request: Body, on_progress: OnProgress | None) -> Priced:
        reply: Priced = self._call(PricingReply, f"/price/{kind}", request, on_progress)
        return reply
