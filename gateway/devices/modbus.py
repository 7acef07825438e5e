"""One connection to a Modbus endpoint, used by its devices in turn."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from gateway.devices.endpoint import SerialPort, TcpPort
from gateway.devices.registers import Read, Register, encode

_TCP_TIMEOUT_S = 2.0
_SERIAL_TIMEOUT_S = 1.0
# RTU replies carry no request number. After a time-out the line stays closed for a late one to pass.
_SERIAL_QUIET_S = 2.0


class DeviceError(Exception):
    """No usable answer."""


class RefusedError(DeviceError):
    """The device answered, with a Modbus exception."""


class Bus:
    def __init__(self, port: TcpPort | SerialPort, gap_s: float) -> None:
        self._port, self._gap_s = port, gap_s
        self._client: ModbusBaseClient | None = None
        self._turn = asyncio.Lock()
        self._free_at = 0.0

    async def ready(self) -> None:
        """Waits out the gap between requests, so that the caller can choose its next one late."""
        if (left_s := self._free_at - time.monotonic()) > 0:
            await asyncio.sleep(left_s)

    async def read(self, unit: int, read: Read) -> list[int]:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            calls = {"coil": client.read_coils, "input": client.read_input_registers}
            return calls.get(read.table, client.read_holding_registers)(
                read.address, count=read.count, device_id=unit
            )

        reply = await self._ask(f"reading {read.table} {read.address}", request)
        words = [int(bit) for bit in reply.bits[: read.count]] if read.table == "coil" else reply.registers
        if len(words) != read.count:
            self._resynchronise()
            raise DeviceError(
                f"{self._port} answered with {len(words)} registers where {read.count} were asked for"
            )
        return list(words)

    async def write(self, unit: int, register: Register, value: float) -> None:
        words = encode(register, value)

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if register.table == "coil":
                return client.write_coil(register.address, bool(value), device_id=unit)
            if register.write_function == "6":
                return client.write_register(register.address, words[0], device_id=unit)
            return client.write_registers(register.address, words, device_id=unit)

        await self._ask(f"writing {register.table} {register.address}", request)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _ask(
        self, doing: str, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        async with self._turn:
            await self.ready()
            try:
                reply = await request(await self._connected())
            except (ModbusException, OSError, ValueError):
                self._resynchronise()
                raise DeviceError(
                    f"no answer from {self._port} when {doing}: check the unit and the wiring"
                ) from None
            finally:
                self._free_at = max(self._free_at, time.monotonic() + self._gap_s)
        if reply.isError():
            problem = f"{self._port} refuses {doing} (Modbus exception {reply.exception_code})"
            raise RefusedError(f"{problem}: check the profile and the unit")
        return reply

    async def _connected(self) -> ModbusBaseClient:
        if self._client is None or not self._client.connected:
            self.close()
            self._client = _client_for(self._port)
            if not await self._client.connect():
                self.close()
                raise DeviceError(f"cannot connect to {self._port}")
        return self._client

    def _resynchronise(self) -> None:
        self.close()
        if isinstance(self._port, SerialPort):
            self._free_at = time.monotonic() + _SERIAL_QUIET_S


def _client_for(port: TcpPort | SerialPort) -> ModbusBaseClient:
    # Retries and reconnection are ours: the library's own back off to five minutes.
    if isinstance(port, TcpPort):
        return AsyncModbusTcpClient(
            port.host, port=port.port, timeout=_TCP_TIMEOUT_S, retries=0, reconnect_delay=0
        )
    # A pseudo-terminal, as from socat, has no parity and refuses to be given one.
    is_virtual = Path(port.path).resolve().is_relative_to("/dev/pts")
    return AsyncModbusSerialClient(
        port.path,
        baudrate=port.baudrate,
        parity="N" if is_virtual else port.parity[0].upper(),
        stopbits=port.stopbits,
        timeout=_SERIAL_TIMEOUT_S,
        retries=0,
        reconnect_delay=0,
    )
