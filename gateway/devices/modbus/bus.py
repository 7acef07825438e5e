"""One connection to a Modbus endpoint, used by its devices in turn."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from gateway.base.clock import monotonic
from gateway.devices.modbus.port import SerialPort, TcpPort
from gateway.devices.modbus.registers import Read, Register, encode
from gateway.ports.devices import DeviceContext

_TCP_TIMEOUT_S = 2.0
_RTU_TIMEOUT_S = 1.0
_QUIET_S = 1.5


class DeviceError(Exception):
    """No usable answer."""


class UnreachableError(DeviceError):
    """The connection or the serial port cannot be opened."""


class RefusedError(DeviceError):
    """The device answered, with a Modbus exception."""


class Bus:
    """RTU replies carry no request number, so after a time-out a late one could pass for the next answer.

    The library skips a reply from another unit, and a write's echo shows what it answers. Its reads
    resume only after a pause, a read that is thrown away, and another pause. Meanwhile other units go on.
    """

    def __init__(self, port: TcpPort | SerialPort) -> None:
        self.port = port
        self._is_rtu = isinstance(port, SerialPort) or port.framing == "rtu"
        self._client: ModbusBaseClient | None = None
        self._turn = asyncio.Lock()
        # By unit: when it was last out of step.
        self._doubted_at: dict[int, float] = {}

    async def read(self, unit: int, read: Read) -> list[int]:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            calls = {"coil": client.read_coils, "input": client.read_input_registers}
            return calls.get(read.table, client.read_holding_registers)(
                read.address, count=read.count, device_id=unit
            )

        doing = f"reading {read.table} {read.address}"
        if unit in self._doubted_at:
            await asyncio.sleep(self._doubted_at[unit] + _QUIET_S - monotonic())
            await self._ask(unit, doing, request)
            await asyncio.sleep(_QUIET_S)
            del self._doubted_at[unit]
        reply = self._accepted(await self._ask(unit, doing, request), doing)
        words = [int(bit) for bit in reply.bits[: read.count]] if read.table == "coil" else reply.registers
        if len(words) != read.count:
            self._doubt(unit)
            raise DeviceError(
                f"{self.port} answered with {len(words)} registers where {read.count} were asked for"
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

        doing = f"writing {register.table} {register.address}"
        reply = self._accepted(await self._ask(unit, doing, request), doing)
        if unit in self._doubted_at and reply.address != register.address:
            self._doubt(unit)
            raise DeviceError(f"{self.port} answered an earlier request when {doing}")

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _ask(
        self, unit: int, doing: str, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        async with self._turn:
            try:
                return await self._exchange(request)
            except (ModbusException, OSError, ValueError):
                self.close()
                self._doubt(unit)
                raise DeviceError(
                    f"no answer from {self.port} when {doing}: check the unit and the wiring"
                ) from None

    async def _exchange(self, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]) -> ModbusPDU:
        if self._client is None or not self._client.connected:
            self.close()
            self._client = _client_for(self.port)
            if not await self._client.connect():
                self.close()
                raise UnreachableError(f"cannot connect to {self.port}")
        return await request(self._client)

    def _accepted(self, reply: ModbusPDU, doing: str) -> ModbusPDU:
        if reply.isError():
            problem = f"{self.port} refuses {doing} (Modbus exception {reply.exception_code})"
            # These two come from a converter, whose device does not answer.
            kind = DeviceError if reply.exception_code in (10, 11) else RefusedError
            raise kind(f"{problem}: check the profile and the unit")
        return reply

    def _doubt(self, unit: int) -> None:
        if self._is_rtu:
            self._doubted_at[unit] = monotonic()


def shared_bus(context: DeviceContext, port: TcpPort | SerialPort) -> Bus:
    """Returns the one connection that all devices on that port use."""
    return context.share(("modbus", port.endpoint, port.line_settings), lambda: Bus(port))


def _client_for(port: TcpPort | SerialPort) -> ModbusBaseClient:
    # Retries and reconnection are ours: the library's own back off to five minutes.
    if isinstance(port, TcpPort):
        framer = FramerType.RTU if port.framing == "rtu" else FramerType.SOCKET
        return AsyncModbusTcpClient(
            port.host, port=port.port, framer=framer, timeout=_TCP_TIMEOUT_S, retries=0, reconnect_delay=0
        )
    # A pseudo-terminal, as from socat, has no parity and refuses to be given one.
    is_virtual = Path(port.path).resolve().is_relative_to("/dev/pts")
    return AsyncModbusSerialClient(
        port.path,
        baudrate=port.baudrate,
        parity="N" if is_virtual else port.parity[0].upper(),
        stopbits=port.stopbits,
        timeout=_RTU_TIMEOUT_S,
        retries=0,
        reconnect_delay=0,
    )
