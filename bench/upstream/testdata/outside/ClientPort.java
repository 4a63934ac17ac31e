package outside;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.zookeeper.PortAssignment;
import org.apache.zookeeper.server.NIOServerCnxnFactory;
import org.apache.zookeeper.server.ZooKeeperServer;

/** What a test takes for a server's client port. It binds nothing, and starting it starts a standalone Troupe. */
public final class ClientPort extends NIOServerCnxnFactory {
    private static final Map<ZooKeeperServer, ClientPort> FIRST_PORTS = new ConcurrentHashMap<>();

    private InetSocketAddress address;
    private volatile Troupe troupe;

    @Override
    public void configure(InetSocketAddress wanted, int perHost, int backlog, boolean tls) {
        address = wanted.getPort() > 0 ? wanted : new InetSocketAddress(wanted.getAddress(), PortAssignment.unique());
        maxClientCnxns = perHost;
        secure = tls;
    }

    /** This port's lines of a zoo.cfg. */
    Map<String, Object> settings() {
        String kind = secure ? "secureClientPort" : "clientPort";
        Map<String, Object> settings = new HashMap<>(Map.of(kind, address.getPort(), "maxClientCnxns", maxClientCnxns));
        if (!address.getAddress().isAnyLocalAddress()) {
            settings.put(kind + "Address", address.getAddress().getHostAddress());
        }
        return settings;
    }

    @Override
    public void startup(ZooKeeperServer server, boolean isFirstPort) throws IOException {
        zkServer = server;
        Map<String, Object> settings = settings();
        settings.putAll(Map.of(
            "dataDir", server.getTxnLogFactory().getSnapDir().getParent(),
            "dataLogDir", server.getTxnLogFactory().getDataLogDir().getParent(),
            "tickTime", server.getTickTime(),
            "minSessionTimeout", server.getMinSessionTimeout(),
            "maxSessionTimeout", server.getMaxSessionTimeout()));
        if (isFirstPort) {
            FIRST_PORTS.put(server, this);
        } else {
            // A running process cannot be given another port, so it starts over with both.
            FIRST_PORTS.get(server).shutdown();
            settings.putAll(FIRST_PORTS.get(server).settings());
        }
        troupe = new Troupe(Troupe.write(settings), address);
        FIRST_PORTS.get(server).troupe = troupe;
        troupe.until(() -> secure ? troupe.ask("") != null : !troupe.mode().isEmpty());
    }

    @Override
    public void shutdown() {
        if (troupe != null) {
            troupe.terminate();
        }
    }

    @Override
    public void join() {
        if (troupe != null) {
            troupe.awaitExit();
        }
    }

    @Override
    public InetSocketAddress getLocalAddress() {
        return address;
    }

    @Override
    public int getLocalPort() {
        return address.getPort();
    }
}
