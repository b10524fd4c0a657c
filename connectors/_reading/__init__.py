"""Reports from files.

Bytes (`_source`) become UTF-8 lines (`_text`), a format's module cuts those into raw `Rows`, and `_reader`
hands those to the intake. Each step hands on whatever has arrived, so one code reads a file and a live pipe.
"""
