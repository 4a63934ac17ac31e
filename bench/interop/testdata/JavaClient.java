import static org.apache.zookeeper.ZooDefs.Ids.CREATOR_ALL_ACL;
import static org.apache.zookeeper.ZooDefs.Ids.OPEN_ACL_UNSAFE;

import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.apache.zookeeper.AddWatchMode;
import org.apache.zookeeper.CreateMode;
import org.apache.zookeeper.KeeperException.Code;
import org.apache.zookeeper.Op;
import org.apache.zookeeper.OpResult;
import org.apache.zookeeper.Watcher;
import org.apache.zookeeper.ZooDefs;
import org.apache.zookeeper.ZooKeeper;
import org.apache.zookeeper.data.ACL;
import org.apache.zookeeper.data.Id;
import org.apache.zookeeper.data.Stat;

/** Apache's own client. Arguments: the servers, and the scheme and user that it should end up with. */
public final class JavaClient {
    private final BlockingQueue<String> events = new LinkedBlockingQueue<>();
    private final Watcher watcher = event -> {
        if (event.getPath() != null) {
            events.add(event.getType() + " " + event.getPath());
        }
    };
    private final String servers, scheme, user;
    private ZooKeeper zk;

    private JavaClient(String[] args) {
        servers = args[0];
        scheme = args[1];
        user = args[2];
    }

    public static void main(String[] args) {
        Checks.exitAfter(new JavaClient(args)::run);
    }

    private ZooKeeper connect(String chroot) throws Exception {
        ZooKeeper session = new ZooKeeper(servers + chroot, 60_000, watcher);
        if (scheme.equals("digest")) {
            session.addAuthInfo("digest", (user + ":pw").getBytes());
        }
        return session;
    }

    private void run() throws Exception {
        ZooKeeper outside = connect("");
        String root = outside.create("/java-", null, OPEN_ACL_UNSAFE, CreateMode.PERSISTENT_SEQUENTIAL);
        outside.close();
        zk = connect(root);
        nodes();
        multi();
        identity();
        pipeline();
        failover(root);
    }

    private void nodes() throws Exception {
        Stat stat = new Stat();
        zk.create("/a", "one".getBytes(), OPEN_ACL_UNSAFE, CreateMode.PERSISTENT, stat);
        Checks.equal(zk.exists("/a", true), stat);
        Checks.refused(Code.BADVERSION, () -> zk.setData("/a", null, 1));
        Checks.equal(zk.setData("/a", null, 0).getVersion(), 1);
        Checks.equal(Checks.next(events), "NodeDataChanged /a");
        Checks.equal(zk.getData("/a", true, null), null);
        zk.removeAllWatches("/a", Watcher.WatcherType.Data, false);
        Checks.equal(Checks.next(events), "DataWatchRemoved /a");

        zk.create("/box", null, OPEN_ACL_UNSAFE, CreateMode.CONTAINER);
        zk.create("/box/brief", null, OPEN_ACL_UNSAFE, CreateMode.PERSISTENT_WITH_TTL, stat, 50);
        Checks.eventually("the TTL node and then its container go", () -> zk.exists("/box", false) == null);
    }

    /** The first multi is how a Kafka broker registers. */
    private void multi() throws Exception {
        List<OpResult> results = zk.multi(List.of(
            Op.create("/broker", null, OPEN_ACL_UNSAFE, CreateMode.EPHEMERAL), Op.setData("/broker", "up".getBytes(), 0)));
        Checks.equal(((OpResult.SetDataResult) results.get(1)).getStat().getEphemeralOwner(), zk.getSessionId());
        Checks.refused(Code.NONODE, () -> zk.multi(List.of(Op.delete("/broker", -1), Op.check("/missing", -1))));
        results = zk.multi(List.of(Op.getData("/broker"), Op.getChildren("/missing")));
        Checks.equal(new String(((OpResult.GetDataResult) results.get(0)).getData()), "up");
        Checks.equal(((OpResult.ErrorResult) results.get(1)).getErr(), Code.NONODE.intValue());
    }

    private void identity() throws Exception {
        Checks.equal(zk.whoAmI().stream().anyMatch(id -> id.getAuthScheme().equals(scheme) && id.getUser().equals(user)), true);
        zk.create("/mine", "secret".getBytes(), CREATOR_ALL_ACL, CreateMode.PERSISTENT);
        Checks.equal(zk.getACL("/mine", null).get(0).getId().getScheme(), scheme);
        Id stranger = new Id(scheme, scheme.equals("digest") ? "eve:hash" : "CN=eve");
        zk.create("/theirs", null, java.util.Arrays.asList(new ACL(ZooDefs.Perms.ALL, stranger)), CreateMode.PERSISTENT);
        Checks.refused(Code.NOAUTH, () -> zk.getData("/theirs", false, null));
    }

    private void pipeline() throws Exception {
        final int count = 500;
        BlockingQueue<String> names = new LinkedBlockingQueue<>();
        for (int i = 0; i < count; i++) {
            zk.create("/a/", null, OPEN_ACL_UNSAFE, CreateMode.PERSISTENT_SEQUENTIAL, (rc, path, context, name) -> names.add(rc + " " + name), null);
        }
        for (int i = 0; i < count; i++) {
            Checks.equal(Checks.next(names), String.format("0 /a/%010d", i));
        }
        Checks.equal(zk.getAllChildrenNumber("/a"), count);
    }

    /** The session, its login, its ephemeral node and both kinds of watch outlive the leader. */
    private void failover(String root) throws Exception {
        zk.exists("/later", true);
        zk.addWatch("/a", AddWatchMode.PERSISTENT_RECURSIVE);
        Checks.killLeader();
        Checks.eventually("the session is back", () -> new String(zk.getData("/mine", false, null)).equals("secret"));
        ZooKeeper other = connect(root);
        Checks.equal(other.exists("/broker", false).getEphemeralOwner(), zk.getSessionId());
        other.create("/later", null, OPEN_ACL_UNSAFE, CreateMode.PERSISTENT);
        other.delete("/a/0000000007", 0);
        Checks.equal(Checks.next(events), "NodeCreated /later");
        Checks.equal(Checks.next(events), "NodeDeleted /a/0000000007");
        other.exists("/broker", true);
        zk.close();
        Checks.equal(Checks.next(events), "NodeDeleted /broker");
        other.close();
    }
}
