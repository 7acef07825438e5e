"""The kinds of charger, meter and source that a config may have. A new kind is one more entry here."""

from gateway.config.operator import OPERATOR
from gateway.devices.modbus.keys import MODBUS_CHARGER, MODBUS_METER
from gateway.devices.mqtt.meter import TOPIC_METER
from gateway.ports.kinds import DeviceKind, SourceKind
from gateway.sources.contact import CONTACT
from gateway.sources.prices.keys import PRICES

CHARGERS: list[DeviceKind] = [MODBUS_CHARGER]
METERS: list[DeviceKind] = [MODBUS_METER, TOPIC_METER]
# By the name of the section at the top of the file.
SOURCES: dict[str, SourceKind] = {"operator": OPERATOR, "contact": CONTACT, "prices": PRICES}
