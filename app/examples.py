"""The example requests and sheets, which an installed copy carries with it."""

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
    )
}


@dataclass(frozen=True)
class ExampleSheet:
    """A file of the guide: a sheet, or the part of a request that the sheets complete."""

    name: str
    usage: str
    title: str

    def text(self) -> str:
        return (_FOLDER / "sheets" / self.name).read_text(encoding="utf-8")


SHEETS = {
    sheet.name: sheet
    for sheet in (
        ExampleSheet(
            "market.json", "calibrate market.json", "The date, index and tenor of the sheets"
        ),
        ExampleSheet("swaps.csv", "calibrate --curve", "SOFR swap rates"),
        ExampleSheet("vols.csv", "calibrate --quotes", "A cube of swaption volatilities"),
        ExampleSheet("bermudan.csv", "price bermudan --trades", "A Bermudan swaption"),
        ExampleSheet("hedges.csv", "price bermudan --hedges", "Its coterminal swaptions"),
        ExampleSheet("book.csv", "price book --trades", "Trades of every kind"),
    )
}
