"""Text, workbook and Parquet tables: their layout, their numbers and their IDs."""
