"""Sizes past which input is refused before anything is allocated."""

ROWS = 10_000_000
UNITS = 10**12
SIMULATED_UNITS = 10_000_000  # on one simulated test, where every unit gets a lifetime
LINES = 1_000
LEVELS = 200  # of a factor
CAUSES = 50
PARAMETERS = 2_000  # that get a Hessian, and so standard errors
APPROXIMATED = 60  # parameters, which get third derivatives
REMOVALS = 1_000_000  # entries in one plan
INSPECTIONS = 10_000  # times in one plan
REPLICATIONS = 100_000_000
NUMBERS = 250_000_000  # numbers in one sample or batch, after padding: 2 GB
NESTING = 20  # of stopping rules
TEXT = 1_000_000  # characters of plan, removal or prior text
FILE_BYTES = 500_000_000  # of a data file, or of a workbook once unpacked
FILE_CELLS = 60_000_000  # rows times columns of a data file
COLUMNS = 16_384  # of a data file, as of a spreadsheet
HEADER_ROW = 200  # the last row of a data file in which the header is looked for
SEPARATE_PLANS = 100
UNTIMED = 1_000
STAGES = 50
