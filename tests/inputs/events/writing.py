"""Records as confluent-kafka's own serializers write them."""

import io
import json

import fastavro
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from tests.inputs.events.reading import record


def client(registry):
    return SchemaRegistryClient({"url": registry.url})


def written(serializer, event, part="value"):
    headers = []
    data = serializer(event, SerializationContext("events", part, headers))
    return record(**{part: data}, **dict(headers))


def fields(**types):
    return {"type": "record", "name": "Event", "fields": [{"name": name, "type": kind} for name, kind in types.items()]}


def avro(registry, schema, event, conf=None, part="value"):
    asked = len(registry.asked)
    found = written(AvroSerializer(client(registry), json.dumps(schema), conf=conf), event, part)
    del registry.asked[asked:]  # the producer's own questions, which vary with its version
    return found


def bare(schema, event):
    fastavro.schemaless_writer(data := io.BytesIO(), schema, event)
    return data.getvalue()


def protobuf(registry, message, conf=None, part="value"):
    return written(ProtobufSerializer(type(message), client(registry), conf), message, part)
