"""Option quotes from a chain, a list or a grid."""

from app.sheets.quotes.hints import Hints
from app.sheets.quotes.reader import read_quotes
from app.sheets.quotes.sheet import QuoteSheet

__all__ = ["Hints", "QuoteSheet", "read_quotes"]
