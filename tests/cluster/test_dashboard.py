import json
import sys

import yaml

from stream_app.broker.local import free_port
from tests.cluster.harness import ROOT, Deployment, get, wait_for
from tests.helpers import KORSKETCH


def test_the_dashboard_follows_the_topic_reloads_its_history_and_says_when_kafka_is_away(own_broker, tmp_path):
    def state():
        return json.loads(get(f"{dashboard.url}/page/data")[1])["state"]

    def records():
        return json.loads(get(f"{dashboard.url}/estimates.json")[1])

    with Deployment(own_broker.bootstrap, tmp_path) as site:
        site.create_topic()
        site.configure()
        dashboard = site.run(*KORSKETCH, "dashboard", site.config, "--port=0")
        wait_for(lambda: state() == "no topic")
        worker = site.worker()
        wait_for(lambda: len(records()) >= 4)
        worker.stop()
        count = len(site.read("estimates"))
        repeat = site.read("estimates")[0]
        site.send([repeat.value], repeat.topic, key=repeat.key)
        assert dashboard.stop() == 0
        dashboard = site.run(*KORSKETCH, "dashboard", site.config, "--port=0")
        wait_for(lambda: state() == "live" and records())
        assert len(records()) == count
        own_broker.stop()
        wait_for(lambda: state() == "away")
        own_broker.start()
        site.worker()
        wait_for(lambda: state() == "live" and len(records()) > count)


def test_the_commands_of_the_compose_file_work_together(site):
    """Outside containers, on loopback."""
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
    text = (ROOT / "docker" / "korsketch.toml").read_text()
    site.config.write_text(text.replace('"kafka:9092"', f'"{site.bootstrap}"\nprefix = "{site.prefix}"'))
    local = {"python": sys.executable, "/etc/korsketch.toml": site.config, "0.0.0.0": "127.0.0.1", "8050": "0"}
    local["8080"] = port = str(free_port())

    def start(name):
        words = services[name].get("entrypoint", KORSKETCH) + services[name].get("command", [])
        return site.run(*(local.get(word, word) for word in words))

    start("traffic")
    with site.admin() as admin:
        wait_for(lambda: "app-events" in admin.list_topics())
    start("worker")
    url = f"{start('dashboard').url}/estimates.json?quantity=union"
    wait_for(lambda: any(record["low"] > 1000 for record in json.loads(get(url)[1])))
    probe = [local.get(word, word).replace("8080", port) for word in services["worker"]["healthcheck"]["test"][1:]]
    assert site.run(*probe).process.wait(60) == 0 and get(f"http://127.0.0.1:{port}/metrics")[0] == 404
