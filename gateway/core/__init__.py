"""Decisions only: no I/O, no asyncio, no clock. Times are seconds since the epoch, in UTC."""
