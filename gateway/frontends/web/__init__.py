"""The page for the phone, and the API under it, served by aiohttp.

A request passes through `server` (accepts connections), `connection` (limits on size, time and pace) and
`app` (routes and middleware, with `origins` and `logins`) to a handler in `api` or `assets`.
"""
