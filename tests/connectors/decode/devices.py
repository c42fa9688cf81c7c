"""Invented readings in the forms that the manuals of loggers and gateways give.

Each input holds the two series `A` and `B` at `TIMES`, and nothing else that is a measurement.
"""

import json
from datetime import UTC, datetime, timedelta

TIMES = [datetime(2023, 7, 14, 20) + timedelta(hours=step) for step in range(100)]
A = [round(8 + step * 7 % 11 * 0.3 + 5 * (step // 20 % 2), 1) for step in range(100)]
B = [round(60.5 + step * 5 % 13 * 0.2, 1) for step in range(100)]


def each(write):
    """What `write(t, a, b, n)` gives for each step `n`."""
    return [write(*row, n) for n, row in enumerate(zip(TIMES, A, B, strict=True))]


def text(head, write):
    return head + "".join(line + "\n" for line in each(write))


def epoch(time, scale=1):
    return int(time.replace(tzinfo=UTC).timestamp()) * scale


def series(seen):
    """The values of each feature of each key, in any order of series."""
    found = {}
    for key, _, values in seen.readings:
        for name, value in values.items():
            found.setdefault((key, name), []).append(value)
    return sorted(found.values())


def _hmi_row(name, time, value):
    ticks = (time - datetime(1899, 12, 30)) / timedelta(days=1) * 1e6
    return f'"{name}";"{time:%d.%m.%Y %H:%M:%S}";' + f"{value};1;{ticks:.2f}".replace(".", ",")


#: By name: the content, and how many keys it has.
EXPORTS = {
    "Sutron XLink": (
        text(
            "", lambda t, a, b, n: f"{t:%m/%d/%Y,%T},Batt,{a},V,G\n{t:%m/%d/%Y,%T},Stage,{b},ft,G"
        ),
        2,
    ),
    "Hioki LR8450": (
        text(
            '"File name","AUTO0007.CSV","V 1.00"\n"Title comment",""\n'
            '"Trigger Time","23-07-14 20:00:00"\n"CH","U1-1","U1-2",\n"Mode","Voltage","Voltage",\n'
            '"Range","20V","100V",\n"Scaling","OFF","OFF",\n"Ratio","1.00000E+00","1.00000E+00",\n'
            '"Offset","0.00000E+00","0.00000E+00",\n"Time","U1-1[V]","U1-2[V]","Event",\n',
            lambda t, a, b, n: f"{n * 3600:.9E}, {a:.5E}, {b:.5E},0,",
        ),
        1,
    ),
    "WinCC": (
        text(
            '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n',
            lambda t, a, b, n: _hmi_row("Flow_1", t, a) + "\n" + _hmi_row("Level_2", t, b),
        ),
        2,
    ),
    "USGS RDB": (
        text(
            "# Data provided for site 09990001\n#\n"
            "agency_cd\tsite_no\tdatetime\ttz_cd\t71_00060\t71_00060_cd\t72_00065\t72_00065_cd\n"
            "5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n",
            lambda t, a, b, n: f"USGS\t09990001\t{t:%F %R}\tMST\t{a}\tP\t{b}\tP",
        ),
        1,
    ),
    "FLUXNET": (
        text(
            "TIMESTAMP_START,TIMESTAMP_END,TA_F,TA_F_QC,RH,CO2\n",
            lambda t, a, b, n: (
                f"{t:%Y%m%d%H%M},{t + timedelta(hours=1):%Y%m%d%H%M},{a},{n % 17 // 15},{b},-9999"
            ),
        ),
        1,
    ),
    "Windows Performance Monitor": (
        text(
            '"(PDH-CSV 4.0) (UTC)(0)","\\\\PC\\Processor(_Total)\\% Processor Time",'
            '"\\\\PC\\Memory\\Available MBytes"\n',
            lambda t, a, b, n: f'"{t:%m/%d/%Y %T}.000","{a}","{b}"',
        ),
        1,
    ),
    "ThingSpeak": (
        text(
            "created_at,entry_id,field1,field2,latitude,longitude,elevation,status\n",
            lambda t, a, b, n: f"{t} UTC,{n + 512},{a},{b},,,,",
        ),
        1,
    ),
    "Solinst Levelogger": (
        text(
            "Serial_number:\n2100001\nProject ID:\n\nLocation:\nWell 3\nLEVEL\nUNIT: m\n"
            "TEMPERATURE\nUNIT: °C\nDate,Time,ms,LEVEL,TEMPERATURE\n",
            lambda t, a, b, n: f"{t:%Y/%m/%d,%T},0,{a},{b}",
        ),
        1,
    ),
    "sysstat sadf": (
        text(
            "# hostname;interval;timestamp;CPU;%user\n",
            lambda t, a, b, n: f"web;3600;{t} UTC;0;{a}\nweb;3600;{t} UTC;1;{b}",
        ),
        2,
    ),
    "NASA POWER": (
        text(
            "-BEGIN HEADER-\nNASA/POWER Source Native Resolution Hourly Data\n"
            "Dates (month/day/year): 07/14/2023 through 07/18/2023 in LST\n-END HEADER-\n"
            "YEAR,MO,DY,HR,T2M,RH2M\n",
            lambda t, a, b, n: f"{t.year},{t.month},{t.day},{t.hour},{a},{b}",
        ),
        1,
    ),
}


def _uplink(device, time, value, count):
    return {
        "end_device_ids": {
            "device_id": device,
            "application_ids": {"application_id": "farm"},
            "dev_eui": f"70B3D57ED00{len(device)}A1FF",
        },
        "correlation_ids": [f"as:up:01H{count:05}{device}"],
        "received_at": f"{time:%FT%T}Z",
        "uplink_message": {
            "f_port": 2,
            "f_cnt": 700 + count,
            "decoded_payload": {"moisture": value},
            "rx_metadata": [{"gateway_ids": {"gateway_id": "barn"}, "rssi": -90 - count % 7}],
            "settings": {"data_rate": {"lora": {"bandwidth": 125000, "spreading_factor": 7}}},
        },
    }


def _radio(number, time, value):
    fields = {"time": str(time), "model": "Acurite-Tower", "id": number, "channel": "A"}
    return fields | {"battery_ok": 1, "temperature_C": value, "mic": "CHECKSUM"}


def _messages(write):
    return [json.dumps(message).encode() for step in each(write) for message in step]


#: By name: the values of messages that have no key, and how many keys they hold.
MESSAGES = {
    "EMQX Neuron": (
        _messages(
            lambda t, a, b, n: [
                {"timestamp": epoch(t, 1000), "node": node, "group": "fast", "values": {"tag0": v}}
                | {"errors": {}, "metas": {}}
                for node, v in (("press", a), ("oven", b))
            ]
        ),
        2,
    ),
    "SAP IoT": (
        _messages(
            lambda t, a, b, n: [
                {"capabilityAlternateId": 19, "sensorAlternateId": sensor}
                | {"timestamp": str(epoch(t, 1000)), "measures": [{"roll": str(v)}]}
                for sensor, v in (("5501", a), ("5502", b))
            ]
        ),
        2,
    ),
    "Kepware": (
        _messages(
            lambda t, a, b, n: [
                [
                    {"tagname": f"Line.Mixer.{tag}", "timestamp": epoch(t, 1000), "value": v}
                    for tag, v in (("Torque", a), ("Heat", b))
                ]
            ]
        ),
        2,
    ),
    "The Things Stack": (
        _messages(lambda t, a, b, n: [_uplink("east", t, a, n), _uplink("north", t, b, n)]),
        2,
    ),
    "rtl_433": (_messages(lambda t, a, b, n: [_radio(3071, t, a), _radio(988, t, b)]), 2),
}
