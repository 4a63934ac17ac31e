package outside;

import java.io.IOException;
import java.io.StringReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.zookeeper.server.ServerCnxnFactory;
import org.apache.zookeeper.server.quorum.Follower;
import org.apache.zookeeper.server.quorum.Leader;
import org.apache.zookeeper.server.quorum.Observer;
import org.apache.zookeeper.server.quorum.QuorumPeer;
import org.apache.zookeeper.server.quorum.QuorumPeer.ServerState;
import org.apache.zookeeper.server.quorum.QuorumPeerConfig;
import org.objenesis.ObjenesisHelper;

/** Keeps a Troupe process for each QuorumPeer that a test starts. The object itself only holds settings. */
public final class Members {
    private static final Map<QuorumPeer, Troupe> PROCESSES = new ConcurrentHashMap<>();
    private static final Map<String, ServerState> STATES = Map.of(
        "leader", ServerState.LEADING, "follower", ServerState.FOLLOWING, "observer", ServerState.OBSERVING);

    public static void launch(QuorumPeer peer, String file, ServerCnxnFactory plain, ServerCnxnFactory tls) throws IOException {
        ClientPort port = (ClientPort) (plain != null ? plain : tls);
        Path config = file != null ? Path.of(file) : Troupe.write(settingsOf(peer, port));
        // Tests switch these in static fields, which no file shows.
        addUnlessSet(config, "reconfigEnabled", peer.isReconfigEnabled());
        addUnlessSet(config, "standaloneEnabled", QuorumPeerConfig.isStandaloneEnabled() && peer.getView().size() > 1);
        Troupe troupe = new Troupe(config, port == null ? null : port.getLocalAddress());
        PROCESSES.put(peer, troupe);
        if (file == null) {
            troupe.until(() -> troupe.ask("") != null); // such a test expects the port to be bound already
        }
    }

    private static Map<String, Object> settingsOf(QuorumPeer peer, ClientPort port) throws IOException {
        Map<String, Object> settings = port.settings();
        Properties membership = new Properties();
        membership.load(new StringReader(peer.getQuorumVerifier().toString()));
        membership.remove("version");
        membership.forEach((key, value) -> settings.put((String) key, value));
        settings.putAll(Map.of(
            "myid", peer.getMyId(),
            "dataDir", peer.getTxnFactory().getSnapDir().getParent(),
            "tickTime", peer.getTickTime(),
            "initLimit", peer.getInitLimit(),
            "syncLimit", peer.getSyncLimit(),
            "localSessionsEnabled", peer.areLocalSessionsEnabled(),
            "localSessionsUpgradingEnabled", peer.isLocalSessionsUpgradingEnabled()));
        return settings;
    }

    private static void addUnlessSet(Path config, String key, boolean value) throws IOException {
        if (Files.readString(config).lines().noneMatch(line -> line.startsWith(key))) {
            Files.writeString(config, "\n" + key + "=" + value + "\n", StandardOpenOption.APPEND);
        }
    }

    public static void awaitExit(QuorumPeer peer) {
        PROCESSES.get(peer).awaitExit();
    }

    public static void terminate(QuorumPeer peer) {
        if (PROCESSES.containsKey(peer)) {
            PROCESSES.get(peer).terminate();
        }
    }

    public static ServerState stateOf(QuorumPeer peer) {
        return STATES.getOrDefault(peer.isAlive() ? PROCESSES.get(peer).mode() : "", ServerState.LOOKING);
    }

    /** An object with nothing in it while the peer is in that state, and else null. */
    private static <T> T blankIn(ServerState state, Object peer, Class<T> role) {
        return stateOf((QuorumPeer) peer) == state ? ObjenesisHelper.newInstance(role) : null;
    }

    public static Leader leader(Object peer) {
        return blankIn(ServerState.LEADING, peer, Leader.class);
    }

    public static Follower follower(Object peer) {
        return blankIn(ServerState.FOLLOWING, peer, Follower.class);
    }

    public static Observer observer(Object peer) {
        return blankIn(ServerState.OBSERVING, peer, Observer.class);
    }
}
