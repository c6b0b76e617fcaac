"""Sizes past which a file is refused. Each is far above a real export."""

MIB = 2**20
LINE_BYTES = 4 * MIB
COLUMNS = 20_000
TAGS = 100_000
UNPACKED_BYTES = 32 * 1024 * MIB
# Exports shrink 5 to 50 times under gzip, since their time stamps differ. The format's own ceiling is about 1,000.
PACKING_RATIO = 250
PACKING_RATIO_FROM_BYTES = 128 * MIB
# A workbook is unpacked whole in memory, unlike text and Parquet.
WORKBOOK_UNPACKED_BYTES = 1024 * MIB
WORKBOOK_CELLS = 50_000_000
