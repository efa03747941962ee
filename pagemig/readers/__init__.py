"""Reads files, DataFrames and Prometheus servers into a `Trace` or into `Sites`.

Each folder imports only those below it:

    prometheus/  asks a server for counts, and gives a `Trace`
    log/         turns tables of requests or counts into a `Trace`
    sites/       turns tables of distances or coordinates into `Sites`
    formats/     opens a file of any format as a table of cells
    roles/       decides which column holds the time, the site, the object and the count
    values/      parses names, numbers, times and places

`_predictions.py` reads a predicted sequence ŝ that was made elsewhere.

Start reading at `log/_read_trace.py`, and then at `sites/_read_sites.py`.

Two conventions hold throughout. A `source` is what an error message calls the input, usually its
path. A list of `notes` that is passed in gets a sentence for each assumption or repair.
"""
