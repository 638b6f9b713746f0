"""For every error of Kafka's protocol and of both clients: whether to wait it out, or to stop.

Waiting is for what a restart, an election or a rebalance brings. The clients' own `retriable` is not enough: it asks
whether the same client may repeat the same request, and we also start afresh.
"""

import re

import aiokafka.errors
import kafka.errors

# Any other code is waited out.
STOP_CODES = {
    *(29, 30, 31, 33, 34, 53, 54, 58, 97),  # logins and rights
    *(2, 4, 10, 12, 18, 21, 28, 32, 35, 42, 43, 76, 87),  # the request would be refused again
    *(17, 36, 37, 38, 39, 40, 44),  # topics that cannot be made so
    *(23, 24, 26, 81, 82, 111, 112),  # groups that cannot be joined so
    # The broker has lost this producer's order. A new producer could be overtaken by a request of the old one, so
    # only a new process, which writes its shards under new keys, may go on.
    *(45, 46, 47, 49, 59, 90),
    *(1,),  # the readers see to it themselves
    *(48, 50, 52, 55, 57, *range(61, 70), 73, 84, 85, 86, *range(91, 97), 98, 99, 101, 104, 105, 109),
    *(114, 115, *range(117, 122), *range(124, 134)),  # these and the line before answer requests that we never make
}
# The clients' own errors, which have no code. Any other stops the worker.
WAIT_NAMES = {
    *("KafkaConnectionError", "KafkaTimeoutError", "KafkaUnavailableError", "NoBrokersAvailable", "NodeNotReadyError"),
    *("Cancelled", "CorrelationIdError", "TooManyInFlightRequests", "RetriableError"),
    *("InvalidMetadataError", "MetadataEmptyBrokerList", "StaleMetadata", "UnknownBrokerIdError"),
    *("CommitFailedError", "UnjoinedGroupException", "QuotaViolationError"),
}


def may_pass(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return True
    kind = type(error)
    # aiokafka's group member hands on what it did not expect as text.
    if kind is aiokafka.errors.KafkaError and (named := re.search(r"(\w+)\(\)$", str(error))):
        kind = getattr(aiokafka.errors, named[1], kind)
    if not issubclass(kind, kafka.errors.KafkaError | aiokafka.errors.KafkaError):
        return False
    code = getattr(kind, "errno", None)
    return code not in STOP_CODES if code else kind.__name__ in WAIT_NAMES
