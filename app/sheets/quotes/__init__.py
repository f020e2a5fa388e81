"""Option quotes from a list or a grid."""

from app.sheets.quotes.reader import QuoteSheet, read_quotes

__all__ = ["QuoteSheet", "read_quotes"]
