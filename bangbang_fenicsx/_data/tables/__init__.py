"""Tables of numbers, as spreadsheets, solvers and instruments save them. What could be read in two ways is refused."""
