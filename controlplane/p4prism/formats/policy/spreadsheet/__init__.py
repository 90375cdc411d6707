"""The reader of rules that are kept in a spreadsheet, saved as CSV or pasted as cells."""
