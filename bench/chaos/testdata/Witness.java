import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.leader.LeaderLatch;
import org.apache.curator.framework.recipes.leader.LeaderLatchListener;
import org.apache.curator.framework.state.ConnectionState;
import org.apache.curator.retry.RetryNTimes;
import org.apache.zookeeper.Watcher.Event.EventType;
import org.apache.zookeeper.ZooKeeper;

/** Apache's client, leading through a Curator LeaderLatch. witnesses.go describes the talk. */
public final class Witness {
    private static final int PATIENCE_SECONDS = 60;
    private static final BufferedReader IN = new BufferedReader(new InputStreamReader(System.in));

    public static void main(String[] args) throws Exception {
        for (String line; (line = IN.readLine()) != null; ) {
            String[] words = line.split(" ");
            try (CuratorFramework curator = CuratorFrameworkFactory.builder()
                    .connectString(words[0]).ensembleTracker(false).sessionTimeoutMs(30_000).retryPolicy(new RetryNTimes(0, 0)).build()) {
                System.out.println(attend(curator, words[1]));
            } catch (Exception failure) {
                System.out.println(failure);
            }
        }
        System.exit(0);
    }

    private static String attend(CuratorFramework curator, String path) throws Exception {
        Queue<String> noticed = new ConcurrentLinkedQueue<>();
        curator.getConnectionStateListenable().addListener((client, state) -> {
            if (state != ConnectionState.CONNECTED) {
                noticed.add("the state became " + state);
            }
        });
        curator.start();
        curator.blockUntilConnected(PATIENCE_SECONDS, TimeUnit.SECONDS);
        LeaderLatch latch = new LeaderLatch(curator, path + "-latch");
        latch.addListener(new LeaderLatchListener() {
            public void isLeader() {}

            public void notLeader() {
                noticed.add("the latch lost the lead");
            }
        });
        latch.start();
        if (!latch.await(PATIENCE_SECONDS, TimeUnit.SECONDS)) {
            return "the latch never led";
        }

        curator.create().forPath(path);
        ZooKeeper zk = curator.getZookeeperClient().getZooKeeper();
        CountDownLatch fired = new CountDownLatch(1);
        zk.exists(path + "-watched", event -> {
            if (event.getType() == EventType.NodeCreated) {
                fired.countDown();
            }
        });
        AtomicBoolean enough = new AtomicBoolean();
        FutureTask<Integer> writer = new FutureTask<>(() -> {
            int writes = 0;
            for (boolean last = false; !last; Thread.sleep(2)) {
                last = enough.get();
                zk.setData(path, new byte[0], writes++);
            }
            return writes;
        });
        new Thread(writer).start();
        System.out.println("attending");

        IN.readLine();
        enough.set(true);
        int writes = writer.get();
        curator.create().forPath(path + "-watched");
        if (!fired.await(PATIENCE_SECONDS, TimeUnit.SECONDS)) {
            noticed.add("the watch did not fire");
        }
        if (!latch.hasLeadership() || zk.getChildren(path + "-latch", false).size() != 1) {
            noticed.add("the latch does not lead");
        }
        return noticed.isEmpty() ? Integer.toString(writes) : String.join("; ", noticed);
    }
}
