"""Tables from files, arrays and DataFrames, checked before anything is fitted."""
