import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.TopicExistsException;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * For a line with a name, makes that topic and writes a record to it. For an empty line, counts the topics
 * that have a record. It answers each line with a number, or with what went wrong. Argument: the broker.
 */
public final class Topics {
    public static void main(String[] args) throws Exception {
        Map<String, Object> settings = Map.of("bootstrap.servers", args[0]);
        Admin admin = Admin.create(settings);
        KafkaProducer<String, String> producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer());
        BufferedReader in = new BufferedReader(new InputStreamReader(System.in));
        for (String topic; (topic = in.readLine()) != null; ) {
            try {
                System.out.println(topic.isEmpty() ? count(admin) : fill(admin, producer, topic));
            } catch (ExecutionException failure) {
                System.out.println(failure.toString().replace('\n', ' '));
            }
        }
        System.exit(0);
    }

    private static long fill(Admin admin, KafkaProducer<String, String> producer, String topic) throws Exception {
        try {
            admin.createTopics(List.of(new NewTopic(topic, 1, (short) 1))).all().get();
        } catch (ExecutionException failure) {
            // An earlier attempt may have come this far.
            if (!(failure.getCause() instanceof TopicExistsException)) {
                throw failure;
            }
        }
        return producer.send(new ProducerRecord<>(topic, topic)).get().offset();
    }

    private static long count(Admin admin) throws Exception {
        Map<TopicPartition, OffsetSpec> ends = new HashMap<>();
        for (String topic : admin.listTopics().names().get()) {
            ends.put(new TopicPartition(topic, 0), OffsetSpec.latest());
        }
        return admin.listOffsets(ends).all().get().values().stream().filter(end -> end.offset() > 0).count();
    }
}
