import java.util.ArrayList;
import java.util.List;
import org.apache.zookeeper.CreateMode;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.ZooDefs;
import org.apache.zookeeper.ZooKeeper;
import org.apache.zookeeper.client.ZKClientConfig;

/**
 * Logs in under each JAAS section, and prints who it is and which of the sections' nodes it can read.
 * Arguments: the servers, which the sessions take in turn, "create" to make those nodes first or else "look", and the sections.
 */
public final class KerberosRights {
    public static void main(String[] args) {
        Checks.exitAfter(() -> run(args[0], args[1].equals("create"), List.of(args).subList(2, args.length)));
    }

    private static void run(String servers, boolean create, List<String> sections) throws Exception {
        String[] addresses = servers.split(",");
        List<ZooKeeper> sessions = new ArrayList<>();
        for (String section : sections) {
            ZKClientConfig config = new ZKClientConfig();
            config.setProperty(ZKClientConfig.LOGIN_CONTEXT_NAME_KEY, section);
            ZooKeeper zk = new ZooKeeper(addresses[sessions.size() % addresses.length], 60_000, event -> { }, config);
            if (create) {
                zk.create("/" + section, null, ZooDefs.Ids.CREATOR_ALL_ACL, CreateMode.PERSISTENT);
            }
            sessions.add(zk);
        }
        for (ZooKeeper zk : sessions) {
            StringBuilder line = new StringBuilder("rights:");
            zk.whoAmI().stream().filter(id -> id.getAuthScheme().equals("sasl")).forEach(id -> line.append(" " + id.getUser()));
            zk.setData("/", null, -1); // so that this server has seen the others' nodes
            for (String section : sections) {
                try {
                    zk.getData("/" + section, false, null);
                    line.append(" /" + section);
                } catch (KeeperException.NoAuthException refused) {
                    continue;
                }
            }
            System.out.println(line);
            zk.close();
        }
    }
}
