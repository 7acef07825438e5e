"""Where each message goes. docs/home-assistant.md is the reference."""

import re
import unicodedata
from dataclasses import dataclass
from hashlib import sha256

BIRTH = "homeassistant/status"
ONLINE = "online"
OFFLINE = "offline"


def safe_id(name: str) -> str:
    """Returns a form of the name that is safe in a topic and in an entity's id.

    A plain name stays as it is. Any other becomes its plain part, `--` and a digest. No plain name holds
    `--`, so the two kinds never collide.
    """
    if re.fullmatch(r"[A-Za-z0-9_-]+", name) and "--" not in name:
        return name
    folded = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain_part = "_".join(re.findall("[A-Za-z0-9]+", folded))[:24]
    digest = sha256(name.encode()).hexdigest()[:16]
    return f"{plain_part}--{digest}"


@dataclass(frozen=True)
class Topics:
    home_id: str

    @property
    def root(self) -> str:
        return f"energy-gateway/{safe_id(self.home_id)}"

    @property
    def status(self) -> str:
        return f"{self.root}/status"

    @property
    def commands(self) -> str:
        return f"{self.root}/loads/+/+/set"

    @property
    def filters(self) -> tuple[str, str]:
        """Returns the topic filters that cover all of this home's messages."""
        return f"{self.root}/#", f"homeassistant/+/{self._node}/+/config"

    def owns(self, topic: str) -> bool:
        is_config = re.fullmatch(rf"homeassistant/[^/+#]+/{self._node}/[^/+#]+/config", topic)
        return bool(is_config or re.fullmatch(rf"{self.root}/[^+#]+", topic))

    def device(self, load: str | None) -> str:
        return self.root if load is None else f"{self.root}/loads/{safe_id(load)}"

    def config(self, component: str, load: str | None, key: str) -> str:
        """Returns an entity's discovery topic. No key holds a `-`, so no two entities share an id."""
        entity = key if load is None else f"{safe_id(load)}-{key}"
        return f"homeassistant/{component}/{self._node}/{entity}/config"

    @property
    def _node(self) -> str:
        return f"energy-gateway-{safe_id(self.home_id)}"
