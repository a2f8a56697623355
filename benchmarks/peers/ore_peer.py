"""Runs ORE's exposure simulation, from inputs that are written here. It needs only ORE's wheel.

Each line of input is a case and a seed, as JSON, and each line of output is the CPU seconds and the
EPE on 80 quarterly dates. The engine is its quickest: American Monte Carlo on a graph.
"""

import csv
import json
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
import ORE

YEAR, RATE, SIGMA, KAPPA, NOTIONAL, STRIKE, PATHS = 2025, 0.03, 0.01, 0.03, 1e6, 0.03, 4096
ASOF, INDEX, SEQUENCE = f"{YEAR}-01-15", "EUR-FLAT-6M", "SobolBrownianBridge"


def tags(**kw: object) -> str:
    return "".join(f"<{k}>{v}</{k}>" for k, v in kw.items())


def params(d: dict[str, object]) -> str:
    return "".join(f'<Parameter name="{k}">{v}</Parameter>' for k, v in d.items())


def legs(start: int, end: int, strike: float, payer: bool) -> str:
    def leg(kind: str, pays: bool, tenor: str, data: str) -> str:
        rules = tags(
            StartDate=f"{YEAR + start}-01-15",
            EndDate=f"{YEAR + end}-01-15",
            Tenor=tenor,
            Calendar="NullCalendar",
            Convention="U",
            TermConvention="U",
            Rule="Forward",
        )
        return tags(
            LegData=tags(
                LegType=kind,
                Payer=str(pays).lower(),
                Currency="EUR",
                Notionals=tags(Notional=NOTIONAL),
                DayCounter="30/360",
                PaymentConvention="U",
                ScheduleData=tags(Rules=rules),
            )
            + data
        )

    return leg("Fixed", payer, "1Y", tags(FixedLegData=tags(Rates=tags(Rate=strike)))) + leg(
        "Floating", not payer, "6M", tags(FloatingLegData=tags(Index=INDEX, FixingDays=0))
    )


def trade(name: str, kind: str, body: str) -> str:
    envelope = tags(CounterParty="CP", NettingSetId="NS", AdditionalFields="")
    inside = tags(TradeType=kind, Envelope=envelope, **{f"{kind}Data": body})
    return f'<Trade id="{name}">{inside}</Trade>'


def portfolio(case: str) -> str:
    if case == "bermudan":  # payer into the swap that ends in year 20, exercisable in years 1..19
        dates = "".join(tags(ExerciseDate=f"{YEAR + y}-01-15") for y in range(1, 20))
        option = tags(
            LongShort="Long",
            OptionType="Call",
            Style="Bermudan",
            Settlement="Physical",
            PayOffAtExpiry="false",
            ExerciseDates=dates,
        )
        return trade("T", "Swaption", tags(OptionData=option) + legs(1, 20, STRIKE, True))
    # 1 to 20 years, strikes 2.5% to 3.5%, two payers to one receiver
    return "".join(
        trade(f"T{i}", "Swap", legs(0, 1 + i % 20, round(0.025 + 0.001 * (i % 11), 6), i % 3 != 0))
        for i in range(100)
    )


def product(
    kind: str,
    model: str,
    engine: str,
    model_params: dict | None = None,
    engine_params: dict | None = None,
) -> str:
    return (
        f'<Product type="{kind}">'
        + tags(
            Model=model,
            ModelParameters=params(model_params or {}),
            Engine=engine,
            EngineParameters=params(engine_params or {}),
        )
        + "</Product>"
    )


def inputs(case: str, seed: int, folder: str) -> dict[str, str]:
    amc = {
        "Training.Sequence": SEQUENCE,
        "Training.Seed": seed + 1,
        "Training.Samples": PATHS,
        "Pricing.Sequence": SEQUENCE,
        "Pricing.Seed": 17,
        "Pricing.Samples": 0,
        "Training.BasisFunction": "Monomial",
        "Training.BasisFunctionOrder": 4,
        "BrownianBridgeOrdering": "Steps",
        "SobolDirectionIntegers": "JoeKuoD7",
        "MinObsDate": "true",
        "RegressorModel": "Simple",
    }
    lgm = {
        "Calibration": "None",
        "CalibrationStrategy": "None",
        "Reversion": KAPPA,
        "ReversionType": "HullWhite",
        "Volatility": SIGMA,
        "VolatilityType": "HullWhite",
        "ShiftHorizon": 0,
        "Tolerance": 1e-4,
    }
    constant = {"ParamType": "Constant", "TimeGrid": ""}
    model = tags(
        CalibrationType="None",
        Volatility=tags(Calibrate="N", VolatilityType="HullWhite", **constant, InitialValue=SIGMA),
        Reversion=tags(Calibrate="N", ReversionType="HullWhite", **constant, InitialValue=KAPPA),
        ParameterTransformation=tags(ShiftHorizon=0, Scaling=1),
    )
    zero, hazard = "ZERO/RATE/EUR/FLAT/A365/", "HAZARD_RATE/RATE/CP/SR/EUR/"
    simulation = {
        "active": "Y",
        "amc": "Y",
        "amcTradeTypes": "Swap,Swaption",
        "simulationConfigFile": "simulation.xml",
        "pricingEnginesFile": "engines.xml",
        "amcPricingEnginesFile": "amc.xml",
        "baseCurrency": "EUR",
    }
    unused_vols = {
        "SwapIndices": tags(SwapIndex=tags(Name="EUR-CMS-1Y", DiscountingIndex=INDEX)),
        "SwaptionVolatilities": tags(
            Simulate="false",
            ReactionToTimeDecay="ForwardVariance",
            Currencies=tags(Currency="EUR"),
            Expiries="1Y",
            Terms="1Y",
        ),
    }
    simulation |= {"amcCg": "CubeGeneration", "amcCgPricingEnginesFile": "amccg.xml"}
    analytics = {
        "npv": {"active": "Y", "baseCurrency": "EUR", "outputFileName": "npv.csv"},
        "cashflow": {"active": "N", "outputFileName": "flows.csv"},
        "simulation": simulation,
        "xva": {
            "active": "Y",
            "csaFile": "netting.xml",
            "baseCurrency": "EUR",
            "exposureProfiles": "Y",
            "exposureProfilesByTrade": "N",
            "quantile": 0.95,
            "calculationType": "Symmetric",
            "allocationMethod": "None",
            "cva": "Y",
        },
    }
    setup = {
        "asofDate": ASOF,
        "inputPath": folder,
        "outputPath": folder + "/out",
        "logFile": "log.txt",
        "logMask": 7,
        "marketDataFile": "market.txt",
        "fixingDataFile": "fixings.txt",
        "implyTodaysFixings": "Y",
        "curveConfigFile": "curves.xml",
        "conventionsFile": "conventions.xml",
        "marketConfigFile": "today.xml",
        "pricingEnginesFile": "engines.xml",
        "portfolioFile": "portfolio.xml",
        "observationModel": "Disable",
        "nThreads": 1,
    }
    return {
        "ore.xml": tags(
            ORE=tags(
                Setup=params(setup),
                Markets=params(
                    dict.fromkeys(
                        ["lgmcalibration", "fxcalibration", "pricing", "simulation"], "default"
                    )
                ),
                Analytics="".join(
                    f'<Analytic type="{k}">{params(v)}</Analytic>' for k, v in analytics.items()
                ),
            )
        ),
        "market.txt": "".join(
            f"{ASOF} {k} {v}\n"
            for k, v in {
                zero + "1Y": RATE,
                zero + "50Y": RATE,
                hazard + "1Y": 0.01,
                "RECOVERY_RATE/RATE/CP/SR/EUR": 0.4,
                "SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM": 0.01,
            }.items()
        ),  # the model's builder wants one; it is not used
        "fixings.txt": "",
        "conventions.xml": tags(
            Conventions=tags(
                Zero=tags(
                    Id="Z",
                    TenorBased="true",
                    DayCounter="A365",
                    Compounding="Continuous",
                    CompoundingFrequency="Annual",
                    TenorCalendar="NullCalendar",
                    SpotLag=0,
                    SpotCalendar="NullCalendar",
                    RollConvention="U",
                    EOM="false",
                ),
                IborIndex=tags(
                    Id=INDEX,
                    FixingCalendar="NullCalendar",
                    DayCounter="30/360",
                    SettlementDays=0,
                    BusinessDayConvention="U",
                    EndOfMonth="false",
                ),
                Swap=tags(
                    Id="S",
                    FixedCalendar="NullCalendar",
                    FixedFrequency="Annual",
                    FixedConvention="U",
                    FixedDayCounter="30/360",
                    Index=INDEX,
                ),
                SwapIndex=tags(Id="EUR-CMS-1Y", Conventions="S"),
                CDS=tags(
                    Id="C",
                    SettlementDays=0,
                    Calendar="NullCalendar",
                    Frequency="Quarterly",
                    PaymentConvention="U",
                    Rule="Forward",
                    DayCounter="A365",
                    SettlesAccrual="true",
                    PaysAtDefaultTime="true",
                ),
            )
        ),
        "curves.xml": tags(
            CurveConfiguration=tags(
                YieldCurves=tags(
                    YieldCurve=tags(
                        CurveId="FLAT",
                        CurveDescription="",
                        Currency="EUR",
                        DiscountCurve="",
                        Segments=tags(
                            Direct=tags(
                                Type="Zero",
                                Quotes=tags(Quote=zero + "1Y") + tags(Quote=zero + "50Y"),
                                Conventions="Z",
                            )
                        ),
                    )
                ),
                SwaptionVolatilities=tags(
                    SwaptionVolatility=tags(
                        CurveId="V",
                        CurveDescription="",
                        Dimension="ATM",
                        VolatilityType="Normal",
                        Extrapolation="Flat",
                        DayCounter="A365",
                        Calendar="NullCalendar",
                        BusinessDayConvention="U",
                        OptionTenors="1Y",
                        SwapTenors="1Y",
                        ShortSwapIndexBase="EUR-CMS-1Y",
                        SwapIndexBase="EUR-CMS-1Y",
                    )
                ),
                DefaultCurves=tags(
                    DefaultCurve=tags(
                        CurveId="CP",
                        CurveDescription="",
                        Currency="EUR",
                        Type="HazardRate",
                        DiscountCurve="",
                        DayCounter="A365",
                        RecoveryRate="RECOVERY_RATE/RATE/CP/SR/EUR",
                        Quotes=tags(Quote=hazard + "1Y"),
                        Conventions="C",
                    )
                ),
            )
        ),
        "today.xml": f"""<TodaysMarket><Configuration id="default"/>
            <DiscountingCurves id="default">
            <DiscountingCurve currency="EUR">Yield/EUR/FLAT</DiscountingCurve></DiscountingCurves>
            <IndexForwardingCurves id="default">
            <Index name="{INDEX}">Yield/EUR/FLAT</Index></IndexForwardingCurves>
            <DefaultCurves id="default">
            <DefaultCurve name="CP">Default/EUR/CP</DefaultCurve></DefaultCurves>
            <SwapIndexCurves id="default"><SwapIndex name="EUR-CMS-1Y">
            <Discounting>{INDEX}</Discounting></SwapIndex></SwapIndexCurves>
            <SwaptionVolatilities id="default">
            <SwaptionVolatility currency="EUR">SwaptionVolatility/EUR/V</SwaptionVolatility>
            </SwaptionVolatilities></TodaysMarket>""",
        "engines.xml": tags(
            PricingEngines=product("Swap", "DiscountedCashflows", "DiscountingSwapEngine")
            + product(
                "BermudanSwaption", "LGM", "Grid", lgm, {"sy": 5, "ny": 30, "sx": 5, "nx": 30}
            )
        ),
        "amc.xml": tags(
            PricingEngines=product("Swap", "CrossAssetModel", "AMC", None, amc)
            + product("BermudanSwaption", "LGM", "AMC", None, amc)
        ),
        "amccg.xml": tags(
            PricingEngines=product("Swap", "CrossAssetModel", "AMCCG")
            + product("BermudanSwaption", "LGM", "AMCCG")
        ),
        "simulation.xml": tags(
            Simulation=tags(
                Parameters=tags(
                    Grid="80,3M",
                    Calendar="NullCalendar",
                    DayCounter="A365",
                    Sequence=SEQUENCE,
                    Scenario="Simple",
                    Seed=seed,
                    Samples=PATHS,
                ),
                CrossAssetModel=tags(
                    Discretization="Euler",
                    DomesticCcy="EUR",
                    Currencies=tags(Currency="EUR"),
                    BootstrapTolerance=1e-4,
                    InterestRateModels=f'<LGM ccy="default">{model}</LGM>',
                    ForeignExchangeModels="",
                    InstantaneousCorrelations="",
                ),
                Market=tags(
                    BaseCurrency="EUR",
                    Currencies=tags(Currency="EUR"),
                    YieldCurves=tags(
                        Configuration=tags(
                            Tenors="3M,6M,1Y,2Y,3Y,4Y,5Y,7Y,10Y,12Y,15Y,20Y",
                            Interpolation="LogLinear",
                            Extrapolation="Y",
                        )
                    ),
                    Indices=tags(Index=INDEX),
                    **unused_vols,
                    AggregationScenarioDataCurrencies=tags(Currency="EUR"),
                    AggregationScenarioDataIndices=tags(Index=INDEX),
                ),
            )
        ),
        "netting.xml": tags(
            NettingSetDefinitions=tags(NettingSet=tags(NettingSetId="NS", ActiveCSAFlag="false"))
        ),
        "portfolio.xml": tags(Portfolio=portfolio(case)),
    }


def run(case: str, seed: int, folder: str) -> list[float]:
    Path(folder, "out").mkdir()
    for name, text in inputs(case, seed, folder).items():
        Path(folder, name).write_text(text)
    started, parameters = time.process_time(), ORE.Parameters()
    parameters.fromFile(folder + "/ore.xml")
    app = ORE.OREApp(parameters, False)
    app.run()
    seconds = time.process_time() - started
    app.closeLog()
    with Path(folder, "out/exposure_nettingset_NS.csv").open() as table:
        return [seconds, *[float(row["EPE"]) for row in csv.DictReader(table)][1:]]


for line in sys.stdin:
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(run(*json.loads(line), scratch)), flush=True)
