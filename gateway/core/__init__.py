"""Decisions only: no I/O, no asyncio, no clock. Times are seconds since the epoch, in UTC.

Start reading at `step.py`. docs/glossary.md explains the terms.
"""
