import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Limits like a managed service's, on topics whose names begin with "managed". It allows none with "closed". */
public class Policy implements CreateTopicPolicy {
    private static final Set<String> EDITABLE = Set.of(
        "cleanup.policy", "delete.retention.ms", "message.timestamp.type", "min.insync.replicas",
        "retention.bytes", "retention.ms", "segment.bytes", "segment.ms");

    public void validate(RequestMetadata request) {
        require(!request.topic().startsWith("closed"), "Topics are made by the platform team.");
        if (request.topic().startsWith("managed")) {
            Map<String, String> settings = request.configs();
            require(EDITABLE.containsAll(settings.keySet()), "A setting is not editable.");
            require(Long.parseLong(settings.getOrDefault("segment.bytes", "52428800")) >= 52428800, "Too small.");
            require(Long.parseLong(settings.getOrDefault("retention.ms", "0")) <= 90 * 86400000L, "Too long.");
        }
    }

    private static void require(boolean holds, String reason) {
        if (!holds) throw new PolicyViolationException(reason);
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
