"""From a plan to a set-point: what each charger asks for now, and how often it may switch.

Start at `chargers.py`. For each charger, by priority and deadline:

1. its policy states a `Preference` (`planning/policies.py`);
2. the guarantee raises that to what its deadline needs (`planning/guarantee.py`), or all deadlines (`site/`);
3. pauses, wake-ups and the operator's programmes make a `Request` of it (`request.py`, `programs.py`);
4. once the capacity is shared, the grant becomes a `ChargerCommand` (`command.py`).
"""
