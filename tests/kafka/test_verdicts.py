import aiokafka.errors
import kafka.errors
import pytest

from stream_app.config.model import Connection
from stream_app.kafka.errors import KafkaAway, explain
from stream_app.kafka.errors.verdicts import STOP_CODES, STOP_NAMES, WAIT_CODES, WAIT_NAMES, may_pass


def with_heirs(kind):
    return {kind}.union(*map(with_heirs, kind.__subclasses__()))


KINDS = with_heirs(kafka.errors.KafkaError) | with_heirs(aiokafka.errors.KafkaError)
KINDS |= {
    kind
    for module in (kafka.errors, aiokafka.errors)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Exception)
}


def test_every_error_of_both_clients_has_exactly_one_verdict():
    codes = {kind.errno for kind in KINDS if getattr(kind, "errno", None)}
    names = {kind.__name__ for kind in KINDS if not getattr(kind, "errno", None)}
    assert codes <= WAIT_CODES ^ STOP_CODES and names == WAIT_NAMES ^ STOP_NAMES
    assert {-1, *range(1, 134)} == WAIT_CODES ^ STOP_CODES  # all that Kafka 4.1 has


def test_whatever_a_client_would_retry_is_waited_out():
    stopped = {kind.__name__ for kind in KINDS if getattr(kind, "retriable", False) and not may_pass(kind())}
    assert stopped == {"ElectionNotNeededError", "KafkaProtocolError"}


@pytest.mark.parametrize(
    ("error", "waits"),
    [
        (kafka.errors.UnknownBrokerIdError(2), True),
        (kafka.errors.for_code(999)(), True),
        (aiokafka.errors.KafkaError(repr(aiokafka.errors.GroupCoordinatorNotAvailableError())), True),
        (aiokafka.errors.KafkaError(repr(aiokafka.errors.InvalidGroupIdError())), False),
        (aiokafka.errors.KafkaError("Unexpected error during batch delivery"), False),
        (aiokafka.errors.OutOfOrderSequenceNumber(), False),
        (kafka.errors.TopicAuthorizationFailedError("events"), False),
    ],
    ids=repr,
)
def test_the_verdict_reaches_the_caller(error, waits):
    assert isinstance(explain(error, Connection(("127.0.0.1:9092",))), KafkaAway) == waits
