"""Opening the Raspberry Pi's pins. gpiozero is imported only then, so a house without pins does not load it.

Each of the pin libraries under gpiozero has errors of its own, so callers must expect any Exception.
"""

import warnings
from typing import Any


def open_input(pin: int) -> Any:
    """Returns an input that is active while the pin is joined to ground."""
    return _open("InputDevice", pin, pull_up=True)


def open_button(pin: int, long_press_s: float) -> Any:
    return _open("Button", pin, hold_time=long_press_s)


def open_output(pin: int, active_high: bool, energised: bool) -> Any:
    return _open("OutputDevice", pin, active_high=active_high, initial_value=energised)


def _open(class_name: str, pin: int, **settings: object) -> Any:
    import gpiozero

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of each pin library that it tries in vain
        return getattr(gpiozero, class_name)(pin, **settings)
