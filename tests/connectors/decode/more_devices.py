"""More of `devices`, each of which needs a rule that those do not."""

from datetime import timedelta

from .devices import each, epoch, text

SECOND = timedelta(seconds=1)

#: By name: the content, and how many keys it has.
EXPORTS = {
    "a blank after the sign": (
        text(
            "Number,Date&Time,ms,CH1,CH2,AlarmOut\n",
            lambda t, a, b, n: f"{n + 1},{t:%Y/%m/%d %T},0,+ {a},+ {b},LLLL",
        ),
        1,
    ),
    "a historian's table": (
        text(
            "tagid,intvalue,floatvalue,dataintegrity,t_stamp\n",
            lambda t, a, b, n: f"14,,{a},192,{epoch(t, 1000)}\n15,,{b},192,{epoch(t, 1000)}",
        ),
        2,
    ),
    "a clock and nanoseconds": (
        text(
            "itemid,clock,value,ns\n",
            lambda t, a, b, n: f"31,{epoch(t)},{a},{n * 7919137}\n32,{epoch(t)},{b},{n * 6919137}",
        ),
        2,
    ),
    "numbered sites and methods": (
        text(
            "State Code,Site Num,POC,Latitude,Date GMT,Time GMT,Sample Measurement,Method Code\n",
            lambda t, a, b, n: (
                f"01,0010,1,30.4,{t:%F,%R},{a},087\n01,0011,1,31.4,{t:%F,%R},{b},087"
            ),
        ),
        2,
    ),
    "a numbered location": (
        text("sensor_id;location;timestamp;P1;P2\n", lambda t, a, b, n: f"12;611;{t};{a};{b}"),
        1,
    ),
    "a date and an unnamed hour": (text("", lambda t, a, b, n: f"{t:%F,%H},{a},{b}"), 1),
    "unnamed parts of a time": (text("", lambda t, a, b, n: f"{t:%Y %m %d %H}  {a}  {b}"), 1),
    "polled registers": (
        text(
            "Timestamp,Slave,Address,Value\n",
            lambda t, a, b, n: f"{t - SECOND},1,40001,{a}\n{t},1,40002,{b}",
        ),
        2,
    ),
    "wordy parts of a time": (
        text(
            "Year Month Day Hour Minutes in YYYY,MM,DD,HH24,MI format in Local time,Air,Humidity\n",
            lambda t, a, b, n: f"{t:%Y,%m,%d,%H,%M},{a},{b}",
        ),
        1,
    ),
    "an unnamed packed clock": (text("", lambda t, a, b, n: f"{t:%Y%m%d %H%M} {a} {b}"), 1),
    "a decimal date": (
        text("time,decimal date,x,y\n", lambda t, a, b, n: f"{t},{2023.53 + n / 8760:.5f},{a},{b}"),
        1,
    ),
    "Spanish": (
        text(
            "Estación;Año;Mes;Día;Hora;Temperatura;Humedad\n",
            lambda t, a, b, n: f"12;{t:%Y;%m;%d;%H};{a};{b}",
        ),
        1,
    ),
    "French": (
        text(
            "NUM_POSTE;LAT;ALTI;AAAAMMJJHH;T;QT;U;QU\n",
            lambda t, a, b, n: f"01014002;46.27;534;{t:%Y%m%d%H};{a};1;{b};1",
        ),
        1,
    ),
}


def _of_two(write):
    return [
        m for two in each(lambda t, a, b, n: (write(0, t, a, n), write(1, t, b, n))) for m in two
    ]


def _uplink(d, t, v, n):
    radio = {"rxInfo": [{"gatewayId": "16c0", "rssi": -36 - n % 5}], "txInfo": {"frequency": n % 3}}
    sender = {"deviceInfo": {"deviceName": f"n{d}"}, "devAddr": f"0018944{d}", "dr": 5}
    return {"time": f"{t}Z", "object": {"temp": v}} | sender | radio


def _event(t, a, b, n):
    head = {"deviceName": "dev", "origin": epoch(t, 10**9)}
    values = ("alpha", a), ("beta", b)
    return head | {"readings": [head | {"resourceName": r, "value": str(v)} for r, v in values]}


#: By name: messages that have no key, and hold two series.
MESSAGES = {
    "a radio's details": _of_two(_uplink),
    "resources of a device": each(_event),
    "metrics with an alias": each(
        lambda t, a, b, n: {
            "timestamp": epoch(t, 1000),
            "metrics": [
                {"name": "t", "alias": 1, "value": a},
                {"name": "h", "alias": 2, "value": b},
            ],
        }
    ),
    "seconds and nanoseconds": _of_two(
        lambda d, t, v, n: {
            "propertyId": f"p{d}",
            "timestamp": {"timeInSeconds": epoch(t), "offsetInNanos": 0},
            "value": v,
        }
    ),
    "JSON as text": _of_two(
        lambda d, t, v, n: {"topic": f"a/{d}", "payload": f'{{"x": {v}}}', "qos": 0, "ts": epoch(t)}
    ),
    "a list of tags": _of_two(
        lambda d, t, v, n: {"metric": "load", "points": [[epoch(t), v]], "tags": [f"host:{d}"]}
    ),
    "a controller's tags": _of_two(
        lambda d, t, v, n: {"device": f"plc{d}", "ts": epoch(t), "tags": {"Oven": v}}
    ),
}
