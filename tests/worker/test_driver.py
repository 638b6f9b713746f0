"""Fails when a private part of Faust or aiokafka that the driver relies on has moved."""

import asyncio
import inspect
import logging
import subprocess
import sys
import threading
from types import SimpleNamespace

import faust
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, conn
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer import fetcher
from aiokafka.producer import message_accumulator, sender
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as stock

from stream_app.broker.local import free_port
from stream_app.config.model import Connection
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.errors import KafkaAway
from stream_app.worker import driver
from stream_app.worker.network import Network


@pytest.mark.parametrize(
    ("ours", "theirs", "own_names"),
    [
        (driver._Thread, stock.AIOKafkaConsumerThread, {"run", "fetches", "move", "store", "rejoin"}),
        (driver.FetchingConsumer, stock.Consumer, {"move", "store", "leave_group", "rejoin"}),
        (driver.FetchingApp, faust.App, {"__init__", "fetch_agent"}),
        (driver._NoTables, TableManager, set()),
        (Network, AIOKafkaClient, {"__init__", "_drop_unlisted"}),
    ],
)
def test_each_override_still_overrides_a_method_with_the_same_parameters(ours, theirs, own_names):
    for name, method in vars(ours).items():
        if inspect.isfunction(method) and name not in own_names:
            assert list(inspect.signature(method).parameters) == list(
                inspect.signature(getattr(theirs, name)).parameters
            )


def test_aiokafka_still_looks_up_the_names_that_are_replaced():
    fetching = " ".join(inspect.getsource(fetcher.Fetcher._proc_fetch_request).split())
    assert "PartitionRecords( tp, records, aborted_transactions, fetch_offset," in fetching
    assert "MemoryRecords(part_data[-1])" in fetching
    assert "backoff=self._prefetch_backoff" in fetching
    assert "limit=READER_LIMIT" in inspect.getsource(conn)
    assert "AIOKafkaProtocol(self._closed_fut, reader, loop=loop)" in inspect.getsource(conn)
    assert "self._partition_records.next_fetch_offset" in inspect.getsource(fetcher.FetchResult)
    assert "async with self._get_conn_lock" in inspect.getsource(AIOKafkaClient._get_conn)
    assert all("AIOKafkaClient(" in inspect.getsource(kind.__init__) for kind in (AIOKafkaConsumer, AIOKafkaProducer))
    assert "self._can_retry(error(), batch)" in inspect.getsource(sender.SendProduceReqHandler)
    assert "self._batch_ttl," in inspect.getsource(message_accumulator.MessageAccumulator._append_batch)


def test_a_second_error_for_one_partition_does_not_stop_the_fetcher():
    async def errors_kept():
        own = SimpleNamespace(_records={}, _prefetch_backoff=1)
        for error in (KeyError(), ValueError()):
            driver._keep_first_error(own, "partition", error)
        return own._records

    assert "self._records[tp] = FetchError(error=error," in inspect.getsource(fetcher.Fetcher)
    with pytest.raises(KeyError):
        asyncio.run(errors_kept())["partition"].check_raise()


def test_what_libraries_log_is_cut_down_to_its_fixed_words():
    for service in (driver._Thread, driver.FetchingConsumer, driver.FetchingApp):
        assert service.logger is logging.getLogger("faust")
    code = """
import logging
from stream_app.cli.common.logs import set_up_logs
set_up_logs("debug")
logging.getLogger("aiokafka").debug("sending %r", "secret")
logging.getLogger("faust").error("dropped %r", "secret")
logging.getLogger("mode").error(f"dropped {'sec' + 'ret'}")
logging.getLogger("stream_app").error("stopped", exc_info=KeyError("secret"))
"""
    log = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert "faust: dropped" in log and "KeyError" in log and "secret" not in log


def test_a_client_that_cannot_connect_leaves_no_thread_behind():
    before = threading.active_count()
    with pytest.raises(KafkaAway):
        Cluster(Connection((f"127.0.0.1:{free_port()}",))).partition_counts(["events"])
    assert threading.active_count() <= before


def test_importing_the_driver_leaves_aiokafka_as_it_was():
    assert fetcher.MemoryRecords.__module__.startswith("aiokafka") and conn.READER_LIMIT < 2**24
