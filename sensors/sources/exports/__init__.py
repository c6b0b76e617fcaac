"""Historian exports as people save them: tables -> layout -> clock and values -> rows -> samples."""
