"""Small files in the layouts that people download, all from one known model."""

import io
import math
from datetime import date
from functools import cache

import numpy as np
from openpyxl import Workbook
from scipy.optimize import brentq
from scipy.special import ndtr

SPOT, RATE, YIELD, TODAY = 2000.0, 0.04, 0.015, date(2027, 3, 12)
HESTON = {"v0": 0.05, "kappa": 1.5, "theta": 0.07, "sigma": 0.6, "rho": -0.65}
EXPIRIES = (date(2027, 6, 18), date(2027, 12, 17), date(2029, 3, 16))
STRIKES = range(1600, 2401, 100)
SIDES = ("call", "put")


def years(expiry):
    return (expiry - TODAY).days / 365


def forward(expiry):
    return SPOT * math.exp((RATE - YIELD) * years(expiry))


@cache
def price(expiry, strike, option):
    """By Lewis's (2001) integral, which shares nothing with the engine."""
    v0, kappa, theta, sigma, rho = HESTON.values()
    t, f, u = years(expiry), forward(expiry), np.arange(0.025, 200, 0.05)
    b = kappa - rho * sigma * (1j * u + 0.5)
    d = np.sqrt(b**2 + sigma**2 * (u**2 + 0.25))
    g, decay = (b - d) / (b + d), np.exp(-d * t)
    level = kappa * theta * ((b - d) * t - 2 * np.log((1 - g * decay) / (1 - g)))
    exponent = (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / sigma**2
    terms = np.exp(exponent + 1j * u * math.log(f / strike)).real / (u**2 + 0.25)
    covered = math.sqrt(f * strike) / math.pi * 0.05 * float(terms.sum())
    return math.exp(-RATE * t) * ((f if option == "call" else strike) - covered)


def volatility(expiry, strike):
    t, f = years(expiry), forward(expiry)

    def excess(spread):
        d = math.log(f / strike) / spread + spread / 2
        call = math.exp(-RATE * t) * (f * ndtr(d) - strike * ndtr(d - spread))
        return call - price(expiry, strike, "call")

    return brentq(excess, 0.01, 2) / math.sqrt(t)


def spread(expiry, strike, option):
    return [round(price(expiry, strike, option) + half, 2) for half in (-0.25, 0.25)]


def options():
    return [(expiry, k, option) for expiry in EXPIRIES for k in STRIKES for option in SIDES]


def occ(expiry, strike, option, root="SPX"):
    return f"{root}{expiry:%y%m%d}{option[0].upper()}{1000 * strike:08d}"


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def cboe():
    def half(*option):
        return [occ(*option), 0, *spread(*option), 12, 0.2]

    names = ["Last Sale", "Bid", "Ask", "Vol", "IV"]
    rows = [["An Index", f"Last: {SPOT}", "Change: -3.5"]]
    rows += [['"Date: March 13, 2027, 8:47 PM EST"', "Bid: 1990", "Ask: 2010"]]
    rows += [["Expiration Date", "Calls", *names, "Strike", "Puts", *names]]
    for day in EXPIRIES:
        for k in STRIKES:
            rows += [[f"{day:%a %b %d %Y}", *half(day, k, "call"), k, *half(day, k, "put")]]
    return as_text(rows)


def yfinance(root="SPX"):
    rows = [["contractSymbol", "lastTradeDate", "strike", "lastPrice", "bid", "ask"]]
    for each in options():
        rows += [[occ(*each, root), f"{TODAY} 14:42:20+00:00", each[1], 1.5, *spread(*each)]]
    return as_text(rows)


def deribit():
    rows = [["creation_timestamp", "index_price", "ask_price", "bid_price", "instrument_name"]]
    noon = 1000 * (86_400 * (TODAY - date(1970, 1, 1)).days + 43_200)
    for day, k, option in options():
        bid, ask = (f"{value / SPOT:.6f}" for value in spread(day, k, option))
        rows += [[noon, SPOT, ask, bid, f"ETH-{day:%d%b%y}-{k}-{option[0]}".upper()]]
    return as_text(rows)


def nse():
    rows = [["CALLS", "", "PUTS"], ["", "LTP", "BID", "ASK", "STRIKE", "BID", "ASK", "LTP"]]
    for k in STRIKES:
        call, put = (spread(EXPIRIES[0], k, option) for option in SIDES)
        rows += [["", "-", *call, f'"{k:,.2f}"', *put, "-"]]
    return as_text(rows)


def grid():
    rows = [["Act Date", "Spot", "Expiry", "Exp Date", "Risk Free", "ImplFwd"]]
    rows[0] += [f"{100 * k / SPOT:g}%" for k in STRIKES]
    for day in EXPIRIES:
        first = [TODAY, SPOT] if day == EXPIRIES[0] else ["", ""]
        rows += [[*first, f"{12 * years(day):.0f}M", day, 100 * RATE, round(forward(day), 4)]]
        rows[-1] += [round(100 * volatility(day, k), 3) for k in STRIKES]
    return rows


def workbook(rows=None):
    book, stream = Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    page = book.create_sheet("Mid")
    for row in rows or grid():
        page.append(row)
    book.save(stream)
    return stream.getvalue()
