"""A real Prometheus, on the worker's and the dashboard's metrics."""

import json
import re
import subprocess
from contextlib import suppress
from pathlib import Path
from string import Template
from urllib.error import URLError
from urllib.parse import urlencode

import yaml

from stream_app.broker.local import free_port
from tests.cluster.harness import NOISELESS, ROOT, get, wait_for
from tests.helpers import KORSKETCH

RULES = ROOT / "configs" / "alerts.yml"


def test_each_alert_fires_when_it_should_and_not_before():
    cases = Path(__file__).with_name("alerts_test.yml")
    result = subprocess.run(["promtool", "test", "rules", cases], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert all(name in cases.read_text() for name in re.findall(r"alert: (\w+)", RULES.read_text()))


def scraping(site, *targets):
    jobs = [{"job_name": "korsketch", "static_configs": [{"targets": [each.url[7:] for each in targets]}]}]
    every = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config, port = site.folder / "prometheus.yml", free_port()
    config.write_text(yaml.dump({"global": every, "rule_files": [str(RULES)], "scrape_configs": jobs}))
    options = f"--config.file={config}", f"--storage.tsdb.path={site.folder}/data"
    site.run("prometheus", *options, f"--web.listen-address=127.0.0.1:{port}")

    def ask(query):
        with suppress(URLError):
            status, text = get(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}")
            assert status in (200, 503), text  # the second while it starts
            return status == 200 and json.loads(text)["data"]["result"]

    return ask


def test_every_query_of_grafana_and_every_metric_of_the_alerts_has_an_answer(site):
    site.create_topic()
    grouped = {"publish": "count", "epsilon": 1, "by": "country", "groups": ["DE", 'a"b\\c']}
    streams = {"web": NOISELESS, "countries": grouped, "spent": NOISELESS | {"budget": 1e4}}
    streams["noiseless"] = grouped | {"kind": "exact", "buckets": None, "levels": None}
    site.configure(streams, tables={"privacy": {"epsilon": 1e6, "period": "1m"}})
    ask = scraping(site, site.worker(), site.run(*KORSKETCH, "dashboard", site.config, "--port=0"))

    board = json.loads((ROOT / "configs" / "grafana.json").read_text())
    chosen = {"name": "countries", "quantity": "distinct", "group": "DE", "cohort": "", "times": ""}
    for target in (target for panel in board["panels"] for target in panel["targets"]):
        assert wait_for(lambda target=target: ask(Template(target["expr"]).substitute(chosen)))
    for variable in (each for each in board["templating"]["list"] if each["type"] == "query"):
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        offered = {each["metric"].get(label, "") for each in ask(Template(series).substitute(chosen))}
        assert chosen[variable["name"]] in offered and (label != "group" or 'a"b\\c' in offered)

    assert all(wait_for(lambda name=name: ask(name)) for name in set(re.findall(r"korsketch_\w+", RULES.read_text())))
    (alert,) = wait_for(lambda: ask('ALERTS{alertstate="firing"}'))
    assert (alert["metric"]["alertname"], alert["metric"]["stream"]) == ("KorsketchBudgetSpent", "spent")
    assert wait_for(lambda: ask('korsketch_snapshot_overdue_seconds{stream="spent"} == 0'))
