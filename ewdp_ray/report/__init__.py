"""A finished run as pictures, pages and a workbook."""
