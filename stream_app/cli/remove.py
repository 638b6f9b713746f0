"""Ends streams or merges that the file no longer has, for good, and deletes their private state.

Their names cannot be used again, and their epsilon stays spent. What they have published stays.

With --all --yes it deletes a trial: the deployment's own topics and consumer groups, and with them the account of what
was spent. It never deletes an input, or a sketches topic that others share.

example: korsketch remove configs/minimal.toml old-stream
"""

import argparse
from contextlib import closing

from korsketch import KorsketchError

from ..config.load import load_config
from ..stages.agreements.budgets import merges_by_member
from ..stages.startup.removal import remove
from .common import options

_ACCOUNT = (
    "The account goes with them: nothing then stops a window from being published again, which would spend its epsilon "
    "twice"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("names", nargs="*", metavar="NAME", help="of a stream or a merge")
    parser.add_argument("--all", action="store_true", help="delete the whole deployment; needs --yes")
    parser.add_argument("--yes", action="store_true", help="confirm --all")


def run(arguments: argparse.Namespace) -> None:
    from ..kafka.cluster import Cluster
    from ..kafka.log import KafkaLog
    from ..kafka.topics.deleting import close_segments, delete_deployment, deployment_of

    if bool(arguments.names) == arguments.all:
        raise KorsketchError("name the streams or merges to remove, or give --all --yes alone")
    config = load_config(arguments.config)
    with closing(Cluster(config.connection)) as cluster:
        if arguments.all:
            found = deployment_of(cluster, config)
            what = (
                f"the topics {', '.join(found.topics) or '(none)'} and the groups {', '.join(found.groups) or '(none)'}"
            )
            if not (found.topics or found.groups):
                return print(f"The prefix {config.prefix} has no topics or groups of its own.")
            if not arguments.yes:
                raise KorsketchError(f"--all would delete {what}. {_ACCOUNT}; add --yes to go on")
            delete_deployment(cluster, found)
            print(f"Deleted {what}. {_ACCOUNT}.")
            if found.keeps_sketches:
                print(
                    f"Kept {config.topics.sketches}, as it may be shared. While it holds their releases, a new "
                    "trial needs other names for its streams, or another sketches_topic."
                )
            return
        journal = remove(KafkaLog(cluster), config, arguments.names)
        is_closed = close_segments(cluster, config.topics.shards)
    when = "" if is_closed else " of a worker's running"
    print(f"Removed {', '.join(arguments.names)}. The private state leaves the broker's log within two hours{when}.")
    merges = merges_by_member(journal.histories)
    for name in sorted({merge for each in arguments.names for merge in merges[each] if journal.holds_ids(merge)}):
        print(f"The merge {name} still holds ids from there; remove it too.")
