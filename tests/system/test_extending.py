"""The example in docs/extending.md works as it is written."""

import re
from unittest.mock import patch

from gateway.base.clock import Clock
from gateway.config import kinds
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from testkit.home import write_config
from testkit.tools import ROOT, until


async def test_a_new_kind_of_meter_is_one_module_and_one_entry(tmp_path):
    module = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)[1], module)
    with patch.object(kinds, "METERS", [*kinds.METERS, module["FILE_METER"]]):
        config = load_config(write_config(tmp_path, extra="meter: {file: power}"))
    async with run_gateway(config, Clock()) as gateway:
        assert "cannot be read" in gateway.status()["meter"]["problem"]
        (tmp_path / "power").write_text("1234")
        await until(lambda: gateway.status()["meter"]["power_w"] == 1234)
