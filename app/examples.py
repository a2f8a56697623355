"""List and read the example requests and sheets, which an installed copy carries with it."""

from dataclasses import dataclass
from pathlib import Path

_INSTALLED = Path(__file__).with_name("example_requests")
_FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[1] / "examples"


@dataclass(frozen=True)
class Example:
    name: str
    operation: str
    title: str

    def text(self) -> str:
        return (_FOLDER / f"{self.name}.json").read_text(encoding="utf-8")


EXAMPLES = {
    example.name: example
    for example in (
        Example("paper-caplets", "caplet", "The paper's caplets"),
        Example("paper-swaptions", "swaption", "The paper's swaptions"),
        Example("dated-cap", "cap", "Dated caps on two curves"),
        Example("calibration", "calibrate", "A calibration to cap quotes"),
        Example("sofr-calibration", "calibrate", "A model from SOFR swap rates and swaptions"),
        Example("swaption-greeks", "swaption", "A swaption's Greeks"),
        Example("one-caplet", "caplet", "One caplet"),
        Example("bermudan", "bermudan", "A hedged Bermudan"),
        Example("book", "book", "A book and its total"),
        Example("exposure", "exposure", "A netting set's exposure and CVA"),
    )
}
# Each file of the guide has a title, and the arguments of the command that reads it.
SHEETS = {
    "market.json": ("The date and index of the sheets, as JSON", "calibrate market.json"),
    "swaps.csv": ("SOFR swap rates", "calibrate --curve"),
    "vols.csv": ("A cube of swaption volatilities", "calibrate --quotes"),
    "bermudan.csv": ("A Bermudan swaption", "price bermudan --trades"),
    "hedges.csv": ("Its coterminal swaptions", "price bermudan --hedges"),
    "book.csv": ("Trades of every kind", "price book --trades"),
}


def sheet_text(name: str) -> str:
    return (_FOLDER / "sheets" / name).read_text(encoding="utf-8")
