"""The HTML report.

`sink` hands readings to `history`, which keeps what `thinning` chooses. At the end `page` fills
its template with a `view` of each key; only then is matplotlib loaded.
"""
