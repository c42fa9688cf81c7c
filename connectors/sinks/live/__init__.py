"""The live page.

`sink` keeps what is `recent`, `api` gives it as JSON, and `server` answers requests. The files in
`static/` draw it in the browser.
"""
