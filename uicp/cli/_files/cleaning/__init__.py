"""Finding the header, the totals, the types and the identifiers of a table."""
