"""For papers and managers: tables, a statement of methods, and a report in one HTML file."""

from wearline.report._methods import methods
from wearline.report._tables import summarise, table
from wearline.report._write import write

__all__ = ["methods", "summarise", "table", "write"]
