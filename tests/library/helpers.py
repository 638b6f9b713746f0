from korsketch import Layout, OccupancySketch, PresampledSketch, SetSketch

SKETCH_TYPES = [PresampledSketch, OccupancySketch, SetSketch]
NO_NOISE = 1000.0  # p = 2^-53


def released(ids, sketch_type=OccupancySketch, epsilon=NO_NOISE, layout=None, **options):
    sketch = sketch_type(layout or Layout(), **options)
    sketch.update(ids)
    return sketch.release(epsilon)


def cells(ids, **options):
    return released(ids, **options).bits.ravel().nonzero()[0].tolist()
