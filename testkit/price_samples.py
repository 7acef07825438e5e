"""Prices as they are written in a config and as publishers send them."""

from datetime import datetime

WINDOWS = """  default: 0,30 €/kWh
  surcharge: 10 ct/kWh
  feed_in: 8 ct/kWh
  windows:
    - {from: 22:00, to: 6:00, days: "sat, sun", price: 0.10}
    - {from: 17:00, to: 20:00, days: mon-fri, price: 0.50}
"""


T0, T1, T2 = (f"2030-01-15T0{hour}:00:00+01:00" for hour in range(3))


def entries(start, end, price, values=(0.1, 0.2), times=(T0, T1, T2), **more):
    return [{start: times[n], price: values[n]} | ({end: times[n + 1]} if end else {}) | more for n in (0, 1)]


TIBBER = entries("startsAt", None, "total", energy=0.05, level="CHEAP")
MILLISECONDS = [1000 * datetime.fromisoformat(time).timestamp() for time in (T0, T1, T2)]
SHAPES = {
    "own": entries("start", "end", "price"),
    "own, in a unit": {"unit": "ct/kWh", "prices": entries("start", None, "price", (10, 20))},
    "Nord Pool sensor": {
        "unit": "kWh",
        "price_in_cents": True,
        "today": [10, 20],
        "raw_today": entries("start", "end", "value", (10, 20)),
        "raw_tomorrow": [{"start": T2, "end": "2030-01-15T03:00:00+01:00", "value": None}],
    },
    "Nord Pool": {
        "multiAreaEntries": entries(
            "deliveryStart", "deliveryEnd", "entryPerArea", [{"FI": 100}, {"FI": 200}]
        ),
        "blockPriceAggregates": [{"deliveryStart": T0, "deliveryEnd": T2, "averagePricePerArea": {}}],
    },
    "Tibber": {
        "data": {
            "viewer": {
                "homes": [
                    {
                        "currentSubscription": {
                            "priceInfo": {"current": TIBBER[0], "today": TIBBER, "tomorrow": []}
                        }
                    }
                ]
            }
        }
    },
    "aWATTar": {
        "data": entries(
            "start_timestamp", "end_timestamp", "marketprice", (100, 200), MILLISECONDS, unit="Eur/MWh"
        )
    },
    "evcc": {"result": {"rates": entries("start", "end", "price")}},
    "evcc forecast": {
        "co2": entries("start", "end", "value", (300, 1)),
        "grid": entries("start", "end", "value"),
    },
}


def stretches_of(prices):
    return list(zip(prices.starts, prices.ends, prices.per_kwh, strict=True))
