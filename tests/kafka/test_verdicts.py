import aiokafka.errors
import kafka.errors
import pytest

from stream_app.config.model import Connection
from stream_app.kafka.errors import KafkaAway, explain
from stream_app.kafka.errors.verdicts import STOP_CODES, WAIT_NAMES, may_pass

# The other side of each table, so that an error which a new client brings is judged by someone.
WAIT_CODES = {
    *(-1,),  # a broker that is stopping gives it for anything, and aiokafka for every code that it lacks
    *(3, 5, 6, 8, 9, 56, 72, 74, 75, 78, 80, 83, 100, 103, 108),  # a topic or its leader is not where it was
    *(7, 13, 89),  # time-outs and quotas
    *(19, 20, 60, 107),  # too few replicas are in step
    *(11, 41, 77, 102, 116),  # the controller changes
    *(14, 15, 16, 51, 88),  # the coordinator changes, or is busy
    *(22, 25, 27, 79, 110, 113),  # the group has moved on
    *(70, 71, 106, 122, 123),  # a session has lapsed
}
STOP_NAMES = {
    *("KafkaError", "BrokerResponseError", "NoError", "KafkaProtocolError", "InvalidReceiveError"),
    *("AuthenticationFailedError", "AuthenticationMethodNotSupported", "AuthorizationError"),
    *("IllegalArgumentError", "IllegalOperation", "IllegalStateError", "KafkaConfigurationError"),
    *("IncompatibleBrokerVersion", "UnrecognizedBrokerVersion", "UnsupportedCodecError"),
    *("LogTruncationError", "NoOffsetForPartitionError", "RecordTooLargeError"),
    *("ConsumerStoppedError", "ProducerClosed", "ProducerFenced", "TransactionAbortedError"),
}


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
