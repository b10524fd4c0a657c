import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Date;
import java.util.List;
import java.util.Map;
import org.apache.kafka.common.config.ConfigDef;
import org.apache.kafka.connect.connector.Task;
import org.apache.kafka.connect.data.Schema;
import org.apache.kafka.connect.data.SchemaBuilder;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.data.Timestamp;
import org.apache.kafka.connect.errors.ConnectException;
import org.apache.kafka.connect.source.SourceConnector;
import org.apache.kafka.connect.source.SourceRecord;
import org.apache.kafka.connect.source.SourceTask;

/**
 * A source for Kafka Connect, which sends the lines of `file` to `topic` once. With `as=text` a line is a string,
 * as from a connector for files. Otherwise it is a marker, a node and milliseconds with tabs between, and becomes
 * a row, as from a connector for a database.
 */
public class ReportConnector extends SourceConnector {
    private Map<String, String> settings;

    public String version() { return "1"; }
    public ConfigDef config() { return new ConfigDef(); }
    public void start(Map<String, String> given) { settings = given; }
    public Class<? extends Task> taskClass() { return Lines.class; }
    public List<Map<String, String>> taskConfigs(int most) { return List.of(settings); }
    public void stop() {}

    public static class Lines extends SourceTask {
        private static final Schema ROW = SchemaBuilder.struct()
            .field("marker", Schema.STRING_SCHEMA)
            .field("node", Schema.STRING_SCHEMA)
            .field("time", Timestamp.SCHEMA)
            .field("note", Schema.OPTIONAL_STRING_SCHEMA)
            .build();
        private List<SourceRecord> unsent = new ArrayList<>();

        public String version() { return "1"; }
        public void stop() {}

        public void start(Map<String, String> settings) {
            boolean text = "text".equals(settings.get("as"));
            try {
                for (String line : Files.readAllLines(Path.of(settings.get("file")))) {
                    Schema schema = text ? Schema.STRING_SCHEMA : ROW;
                    unsent.add(new SourceRecord(null, null, settings.get("topic"), schema, text ? line : row(line)));
                }
            } catch (IOException error) {
                throw new ConnectException(error);
            }
        }

        public List<SourceRecord> poll() throws InterruptedException {
            List<SourceRecord> records = unsent;
            unsent = List.of();
            if (records.isEmpty()) Thread.sleep(1000);
            return records;
        }

        private static Struct row(String line) {
            String[] cells = line.split("\t");
            Date time = new Date(Long.parseLong(cells[2]));
            return new Struct(ROW).put("marker", cells[0]).put("node", cells[1]).put("time", time);
        }
    }
}
