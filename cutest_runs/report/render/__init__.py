"""From a comparison to plots, tables and a page."""
