"""The sizes past which input is refused at once. docs/limits.md states them."""

TOML_BYTES = 8 * 2**20
DATA_BYTES = 512 * 2**20
WORKBOOK_BYTES = 128 * 2**20  # unpacked
WORKBOOK_CELLS = 5_000_000  # in one sheet
MODEL_DATA_BYTES = 16 * 2**20  # the file of an array or a series
SBML_BYTES = 64 * 2**20
SBML_ELEMENTS = 200_000  # in a model whose submodels are written out
EXPRESSION_CHARACTERS = 200_000
NESTING = 150
OPERATIONS = 500_000  # distinct operations in one model
STATES = 2_000
TRIGGERED_EVENTS = 1_000
PENDING_FIRINGS = 2_000  # in one run
FIRINGS = 1_000  # of one event within a hundredth of the span
LABELS = 2_000  # of one dimension
ARRAY_DIMENSIONS = 8
ARRAY_ENTRIES = 100_000
ARRAY_VALUES = 200_000  # in all the arrays of one model
SERIES_POINTS = 200_000  # in all the series of one model
VARIED = 1_000
STEPS = 10_000_000
DIRECT_STEPS = 200_000
SAVED_TIMES = 1_000_000
TABLE_VALUES = 10_000_000
DRAWS = 1_000_000
RUNS = 2_000_000_000
