"""A book of trades as a spreadsheet saves it: one payoff a row, under the fields' names."""

from app.sheets.book.positions import read_positions
from app.sheets.book.reader import Book, Fault, Trade, read_book

__all__ = ["Book", "Fault", "Trade", "read_book", "read_positions"]
