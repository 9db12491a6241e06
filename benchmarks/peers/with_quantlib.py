"""Heston's American put by QuantLib's finite differences."""

import QuantLib as ql


def heston_put(spot, steps, prices, variances):
    """The price, on a grid of that many times, prices and variances."""
    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.1, 0))
    process = ql.HestonProcess(rate, dividend, ql.makeQuoteHandle(spot), 0.0625, 5, 0.16, 0.9, 0.1)
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 10), ql.AmericanExercise(today, today + 90)
    )
    put.setPricingEngine(
        ql.FdHestonVanillaEngine(ql.HestonModel(process), steps, prices, variances)
    )
    return put.NPV()
