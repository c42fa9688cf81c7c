from streamhmm.connectors.daemon.throttle import Throttle


def test_a_flood_is_cut_short_and_counted():
    said, now = [], [0.0]
    throttle = Throttle(lambda _, sentence: said.append(sentence), "bad record", lambda: now[0])
    for number in range(1000):
        throttle("warning", str(number))
    assert said == list("0123456789")

    now[0] = 11
    throttle("warning", "later")
    throttle("warning", "held back")
    assert said[10:] == ["990 more bad records not shown", "later"]

    now[0] = 60
    throttle.tick()
    throttle.flush()
    assert said[12:] == ["1 more bad record not shown"]
