"""What pagemig needs from the operating system: atomic files, locks, threads and a terminal.

Start reading at `_files.py`, through which every file is written.
"""
