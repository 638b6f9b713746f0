import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Instant;
import java.util.Properties;
import java.util.UUID;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;

/** Kafka Streams on one thread, with Jackson and a DataSketches HLL: BOOTSTRAP TOPIC EVENTS. */
public class Streams {
    @JsonIgnoreProperties(ignoreUnknown = true)
    public static class Event {
        public Object user;
        public String type, time, user_id; // of a page view
    }

    static final Instant START = Instant.parse("2026-01-01T00:00:00Z"), END = START.plusSeconds(3600);
    static long count, started;

    public static void main(String[] arguments) {
        long events = Long.parseLong(arguments[2]);
        HllSketch sketch = new HllSketch(14, TgtHllType.HLL_8);
        ObjectReader reader = new ObjectMapper().readerFor(Event.class);
        StreamsBuilder builder = new StreamsBuilder();
        builder.stream(arguments[1], Consumed.with(Serdes.ByteArray(), Serdes.ByteArray())).foreach((key, value) -> {
            if (count++ == 0) started = System.nanoTime();
            try {
                Event event = reader.readValue(value);
                if (event.user instanceof Number number) sketch.update(number.longValue());
                else if (event.user instanceof String text) sketch.update(text);
                else if (event.type.equals("page_view")) {
                    Instant time = Instant.parse(event.time);
                    if (!time.isBefore(START) && time.isBefore(END)) sketch.update(event.user_id);
                }
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
            if (count == events) {
                double seconds = (System.nanoTime() - started) / 1e9;
                System.out.println(
                    "{\"seconds\":" + seconds + ",\"events\":" + count + ",\"distinct\":" + sketch.getEstimate() + "}");
            }
        });
        Properties settings = new Properties();
        settings.put("application.id", "peer-" + UUID.randomUUID());
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("state.dir", "state");
        settings.put("num.stream.threads", 1);
        settings.put("fetch.min.bytes", 1 << 18);
        settings.put("max.poll.records", 5000);
        settings.put("receive.buffer.bytes", 1 << 20);
        settings.put("buffered.records.per.partition", 20000);
        new KafkaStreams(builder.build(), settings).start();
    }
}
