"""One connection to a Modbus endpoint, used by its devices in turn."""

import asyncio
import termios
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from gateway.base.clock import monotonic
from gateway.devices.modbus.port import SerialPort, TcpPort
from gateway.devices.modbus.registers import Read, Register, encode
from gateway.devices.modbus.turns import Turns
from gateway.ports.devices import DeviceContext

_TCP_TIMEOUT_S = 2.0
_RTU_TIMEOUT_S = 1.0
_QUIET_S = 1.5
# These Modbus exceptions come from a converter, whose device does not answer.
_CONVERTER_EXCEPTIONS = (10, 11)

_Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]


class DeviceError(Exception):
    """No usable answer."""


class UnreachableError(DeviceError):
    """The connection or the serial port cannot be opened."""


class LineSettingsError(UnreachableError):
    """The serial port is there, but cannot work with the baud rate, parity or stop bits asked for."""


class RefusedError(DeviceError):
    """The device answered, with a Modbus exception."""


class _ConverterError(Exception):
    """A converter has answered in place of its unit, to say that the unit does not."""


class Bus:
    """RTU replies carry no request number, so after a time-out a late one could pass for the next answer.

    The library skips a reply from another unit, and a write's echo shows what it answers. Its reads
    resume only after a pause, a read that is thrown away, and another pause. Meanwhile other units go on.
    """

    def __init__(self, port: TcpPort | SerialPort) -> None:
        self.port = port
        self._is_rtu = isinstance(port, SerialPort) or port.framing == "rtu"
        self._client: ModbusBaseClient | None = None
        self.turns = Turns(_TCP_TIMEOUT_S if isinstance(port, TcpPort) else _RTU_TIMEOUT_S)
        # When the last exchange ended. What was on the line before the first is not known.
        self._silent_since: float | None = None
        # By unit: when it was last out of step.
        self._doubted_at: dict[int, float] = {}

    async def read(self, unit: int, read: Read, silence_s: float = 0.0) -> list[int]:
        """Returns the words. `silence_s` is how long this unit needs the line silent before a request."""

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            calls = {"coil": client.read_coils, "input": client.read_input_registers}
            return calls.get(read.table, client.read_holding_registers)(
                read.address, count=read.count, device_id=unit
            )

        doing = f"reading {read.table} {read.address}"
        if unit in self._doubted_at:
            await asyncio.sleep(self._doubted_at[unit] + _QUIET_S - monotonic())
            await self._ask(unit, doing, request, silence_s)
            await asyncio.sleep(_QUIET_S)
            del self._doubted_at[unit]
        reply = self._accepted(await self._ask(unit, doing, request, silence_s), doing)
        words = [int(bit) for bit in reply.bits[: read.count]] if read.table == "coil" else reply.registers
        if len(words) != read.count:
            self._doubt(unit)
            raise DeviceError(
                f"{self.port} answered with {len(words)} registers where {read.count} were asked for"
            )
        return list(words)

    async def write(self, unit: int, register: Register, value: float, silence_s: float = 0.0) -> None:
        words = encode(register, value)

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if register.table == "coil":
                return client.write_coil(register.address, bool(value), device_id=unit)
            if register.write_function == "6":
                return client.write_register(register.address, words[0], device_id=unit)
            return client.write_registers(register.address, words, device_id=unit)

        doing = f"writing {register.table} {register.address}"
        reply = self._accepted(await self._ask(unit, doing, request, silence_s), doing)
        if unit in self._doubted_at and reply.address != register.address:
            self._doubt(unit)
            raise DeviceError(f"{self.port} answered an earlier request when {doing}")

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _ask(self, unit: int, doing: str, request: _Request, silence_s: float) -> ModbusPDU:
        """Returns the reply. A request that has to give way to another unit's cut is made again."""
        while True:
            async with self.turns.turn(unit):
                await self._keep_silence(max(silence_s, self.port.frame_gap_s))
                try:
                    async with self.turns.request(unit):
                        reply = await self._exchange(request)
                        if reply.isError() and reply.exception_code in _CONVERTER_EXCEPTIONS:
                            raise _ConverterError
                        return reply
                except _ConverterError:
                    self.turns.note_miss(unit)
                    return reply
                except TimeoutError:
                    self._note_miss(unit)
                except (ModbusException, OSError, ValueError):
                    self._note_miss(unit)
                    raise DeviceError(
                        f"no answer from {self.port} when {doing}: check the unit and the wiring"
                    ) from None
                finally:
                    self._silent_since = monotonic()

    async def _keep_silence(self, silence_s: float) -> None:
        silent_for_s = 0.0 if self._silent_since is None else monotonic() - self._silent_since
        if silent_for_s < silence_s:
            await asyncio.sleep(silence_s - silent_for_s)

    async def _exchange(self, request: _Request) -> ModbusPDU:
        if self._client and self._client.connected:
            # Some devices close the connection after each reply, which may show only now. Every request
            # is safe to repeat, so it gets a second try on a new connection.
            with suppress(ConnectionResetError):
                return await request(self._client)
        return await request(await self._connect())

    async def _connect(self) -> ModbusBaseClient:
        self.close()
        client = self._client = _client_for(self.port)
        try:
            is_connected = await client.connect()
        except (termios.error, ValueError):
            if not isinstance(self.port, SerialPort):
                raise
            raise LineSettingsError(
                f"{self.port} refuses the settings {self.port.line_settings}. A Raspberry Pi's mini UART "
                "(ttyS0) has no parity: use its full UART (ttyAMA0) or a USB adapter"
            ) from None
        if not is_connected:
            self.close()
            raise UnreachableError(f"cannot connect to {self.port}")
        return client

    def _note_miss(self, unit: int) -> None:
        self.close()
        self._doubt(unit)
        self.turns.note_miss(unit)

    def _accepted(self, reply: ModbusPDU, doing: str) -> ModbusPDU:
        if reply.isError():
            problem = f"{self.port} refuses {doing} (Modbus exception {reply.exception_code})"
            kind = DeviceError if reply.exception_code in _CONVERTER_EXCEPTIONS else RefusedError
            raise kind(f"{problem}: check the profile and the unit")
        return reply

    def _doubt(self, unit: int) -> None:
        if self._is_rtu:
            self._doubted_at[unit] = monotonic()


def shared_bus(context: DeviceContext, port: TcpPort | SerialPort) -> Bus:
    """Returns the one connection that all devices on that port use."""
    return context.share(("modbus", port.endpoint, port.line_settings), lambda: Bus(port))


class _TcpClient(AsyncModbusTcpClient):
    """Fails a request as soon as the device closes the connection. The library waits out the time-out."""

    def __init__(self, port: TcpPort) -> None:
        super().__init__(
            port.host,
            port=port.port,
            framer=FramerType.RTU if port.framing == "rtu" else FramerType.SOCKET,
            timeout=_TCP_TIMEOUT_S,
            retries=0,
            reconnect_delay=0,
            trace_connect=self._note_connection,
        )
        self._deadline: asyncio.Timeout | None = None

    async def execute(self, no_response_expected: bool, request: ModbusPDU) -> ModbusPDU:
        try:
            async with asyncio.timeout(None) as self._deadline:
                reply: ModbusPDU = await super().execute(no_response_expected, request)
                return reply
        except TimeoutError:
            raise ConnectionResetError from None
        finally:
            self._deadline = None

    def _note_connection(self, is_connected: bool) -> None:
        if self._deadline and not is_connected:
            self._deadline.reschedule(monotonic())


def _client_for(port: TcpPort | SerialPort) -> ModbusBaseClient:
    # Retries and reconnection are ours: the library's own back off to five minutes.
    if isinstance(port, TcpPort):
        return _TcpClient(port)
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
