"""The example, from its one command to the plugs on its page."""

import re
import sys
from urllib.request import urlopen

from examples.mqtt_demo import PLUGS
from tests.connectors.running import finish, started, wait_for


def test_the_plugs_reach_the_page(mqtt_tools, request):
    demo = [sys.executable, "-m", "examples.mqtt_demo"]
    with started("--port", 0, program=demo, cwd=request.config.rootpath) as process:
        try:
            url = next(filter(None, (re.search(r"http://\S+/", one) for one in process.stderr)))[0]

            def shown():
                with urlopen(f"{url}metrics", timeout=60) as page:
                    return set(re.findall(r'key="plugs/([\w-]+)"', page.read().decode()))

            wait_for(lambda: shown() == set(PLUGS), process)
        finally:
            process.terminate()
            outcome = finish(process)
    assert outcome.status == 0, outcome.err
    assert "plugs/fridge" in outcome.out
