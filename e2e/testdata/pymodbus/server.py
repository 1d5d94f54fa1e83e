"""Serves values of every type from pymodbus: server.py TCP RTU_OVER_TCP PTY.

It prints the values as JSON, then "ready". On SIGUSR1 it says for each unit whether
the registers are those that its own encoder gives for the values that it wanted.
"""
import asyncio
import json
import signal
import sys

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.payload import BinaryPayloadBuilder
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer
from pymodbus.transaction import ModbusRtuFramer, ModbusSocketFramer

ORDERS = {"ABCD": ">>", "CDAB": "><", "BADC": "<>", "DCBA": "<<"}  # bytes, then words
NUMBERS = {
    "uint16": (0x1234, 65000),
    "int16": (-205, -32768),
    "uint32": (0x12345678, 4000000001),
    "int32": (-123456789, 2147483647),
    "uint64": (0x0102030405060708, 18446744073709551615),
    "int64": (-9007199254740993, 1234567890123456789),
    "float16": (-2.5, 1000.5),
    "float32": (230.2, -0.001),
    "float64": (3.141592653589793, -12345.6789),
}
values, before, after = [], [], []


def encode(kind, order, value):
    builder = BinaryPayloadBuilder(byteorder=ORDERS[order][0], wordorder=ORDERS[order][1])
    family = kind.rstrip("0123456789")
    method = "add_string" if kind == "string" else f"add_{kind[len(family):]}bit_{family}"
    getattr(builder, method)(value)
    return builder.to_registers()


def describe(name, row, holds, wants):
    values.append({"Name": name, "Row": row, "Holds": holds, "Wants": wants})


def add(name, columns, holds, wants, old, new, function=""):
    describe(name, f"holding,{len(before)},{columns},true,{function}", holds, wants)
    before.extend(old)
    after.extend(new)


for kind, pair in NUMBERS.items():
    for order in ORDERS:
        add(f"{kind}/{order}", f"{kind},{order},,,,", *pair, *(encode(kind, order, value) for value in pair))
add("text", "string,,4,,,", "Grid 1", "cellar 2", encode("string", "ABCD", "Grid 1\0\0"), encode("string", "ABCD", "cellar 2"))
add("scaled", "int16,,,,0.1,", 230.1, -20.5, [2301], [0xFF33], 16)
add("enum", "uint16,,,,,1=heat;2=cool", "heat", "cool", [1], [2])
add("bit", "uint16,,,3,,", False, True, [0x8001], [0x8009])
add("bits", "uint16,,,4-7,,", 2, 9, [0xF02F], [0xF09F])
describe("coil", "coil,0,bool,,,,,,true,5", True, False)
describe("coils", "coil,1,bool,,,,,,true,15", False, True)
describe("discrete", "discrete,9,bool,,,,,,,", True, None)
describe("input", "input,0,float32,CDAB,,,,,,", 49.98, None)
describe("absent", "input,500,uint16,,,,,,,", None, None)


def new_unit():
    tables = {"co": [1, 0], "di": [0] * 9 + [1], "hr": before, "ir": encode("float32", "CDAB", 49.98)}
    return ModbusSlaveContext(zero_mode=True, **{name: ModbusSequentialDataBlock(0, list(items)) for name, items in tables.items()})


units = {number: new_unit() for number in (1, 2, 3, 4)}


def report():
    for number, unit in units.items():
        held = ([int(coil) for coil in unit.getValues(1, 0, 2)], unit.getValues(3, 0, len(before)))
        verdict = "written" if held == ([0, 1], after) else "untouched" if held == ([1, 0], before) else held
        print(f"unit {number}: {verdict}", flush=True)


async def main():
    context = ModbusServerContext(units, single=False)
    serving = []
    for address, framer in (sys.argv[1], ModbusSocketFramer), (sys.argv[2], ModbusRtuFramer):
        host, port = address.split(":")
        server = ModbusTcpServer(context, framer, address=(host, int(port)), allow_reuse_address=True)
        serving.append(asyncio.create_task(server.serve_forever()))
        await asyncio.wait([serving[-1], server.serving], return_when=asyncio.FIRST_COMPLETED)
        if serving[-1].done():
            serving[-1].result()  # raises why it cannot listen
    await ModbusSerialServer(context, ModbusRtuFramer, port=sys.argv[3], baudrate=115200).start()
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, report)
    print(json.dumps(values))
    print("ready", flush=True)
    await asyncio.gather(*serving)


asyncio.run(main())
