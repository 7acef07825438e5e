"""Several cars on one connection. docs/sharing.md has the argument, with examples.

At every decision, and cheaply:

1. `supply.py` says what share of the site each car takes, and how much of the site's time is sure.
2. `demand.py` compares that with what the cars must have been given by each moment.
3. `pressure.py` and `tiers.py` make an order of it: the cars that the deadlines press, most pressed first.

Beside the decisions, in slices (`core/planner.py`):

4. `promises.py` chooses whose deadline is guaranteed.
5. `schedules.py` shares the cheap hours among the cars that wait for them.
"""
