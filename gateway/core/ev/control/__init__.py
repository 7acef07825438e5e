"""From a plan to a set-point: what each charger asks for now, and how often it may switch."""
