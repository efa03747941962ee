"""Reads counts from a Prometheus server, or from any that speaks its HTTP API.

It takes a URL, a query and a range of time. It gives a `Trace`, or the counts of one period. A
reply that was saved to a file is read by `formats/_series.py`.

Start reading at `_read_prometheus.py`. Each module builds on those below it:

    _read_prometheus.py  turns replies into a trace, or into one period's counts
    _server.py           decides what to ask and when: shorter ranges, pauses, fresh periods
    _failures.py         says what a failed reply means, and what to do about it
    _connection.py       makes one HTTP request, within limits of time and size
    _credentials.py      holds the token, the login and the headers, and keeps them out of messages
"""
