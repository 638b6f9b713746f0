"""What exact counts mean, in Python's own sets and integers."""

from collections import Counter, defaultdict

from korsketch.exact import group_key
from korsketch.ids.hashing import hash_batch


def rank(id, group):
    mixed = (int(hash_batch([id], 0, ())[0][0]) ^ group_key(group)) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> shift) * factor % 2**64
    return mixed ^ mixed >> 31


def sizes_under_the_bound(pairs, bound):
    groups = defaultdict(set)
    for id, group in pairs:
        groups[id].add(group)
    return Counter(group for id, own in groups.items() for group in sorted(own, key=lambda g: rank(id, g))[:bound])


def classes(windows, cohorts):
    """For each window: the new ids, those of no cohort, and those of each earlier cohort."""
    new, found = [], []
    for number, ids in enumerate(windows):
        first = max(number - cohorts, 0)
        new.append(ids.difference(*windows[first:number]))
        rest = ids.difference(*new[first:])
        found.append([len(new[number]), len(rest), *(len(ids & each) for each in new[first:number])])
    return found
