import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.atomic.DistributedAtomicLong;
import org.apache.curator.framework.recipes.cache.CuratorCache;
import org.apache.curator.framework.recipes.leader.LeaderLatch;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.retry.RetryForever;

/** Curator's lock, leader latch, cache and counter, in use while the leader dies. Argument: the servers. */
public final class CuratorRecipes {
    private static final int SESSIONS = 3;
    private static final int TURNS_PER_PHASE = 30;

    private final List<CuratorFramework> clients = new ArrayList<>();
    private final List<LeaderLatch> latches = new ArrayList<>();
    private final AtomicInteger holders = new AtomicInteger();
    private final AtomicInteger turns = new AtomicInteger();
    private final AtomicBoolean enough = new AtomicBoolean();

    public static void main(String[] args) {
        Checks.exitAfter(() -> new CuratorRecipes().run(args[0]));
    }

    private void run(String servers) throws Exception {
        for (int i = 0; i < SESSIONS; i++) {
            CuratorFramework client = CuratorFrameworkFactory.builder()
                .connectString(servers).namespace("curator").sessionTimeoutMs(60_000).retryPolicy(new RetryForever(20)).build();
            client.start();
            clients.add(client);
            latches.add(new LeaderLatch(client, "/latch", "candidate " + i));
            latches.get(i).start();
        }
        CuratorCache cache = CuratorCache.build(clients.get(0), "/turns");
        cache.start();
        awaitOneLeader();

        ExecutorService threads = Executors.newCachedThreadPool();
        List<Future<Void>> workers = new ArrayList<>();
        for (CuratorFramework client : clients) {
            workers.add(threads.submit(() -> takeTurns(client)));
        }
        awaitMoreTurns();
        Checks.killLeader();
        awaitMoreTurns();
        enough.set(true);
        for (Future<Void> worker : workers) {
            worker.get(Checks.PATIENCE_SECONDS, TimeUnit.SECONDS);
        }

        Checks.eventually("the counter has every turn", () -> counter(clients.get(1)).get().postValue() == turns.get());
        Checks.eventually("the cache has every turn", () -> cache.size() == turns.get() + 1);
        LeaderLatch first = awaitOneLeader();
        first.close();
        latches.remove(first);
        awaitOneLeader();
        cache.close();
        clients.forEach(CuratorFramework::close);
    }

    private static DistributedAtomicLong counter(CuratorFramework client) {
        return new DistributedAtomicLong(client, "/counter", new RetryForever(20));
    }

    private Void takeTurns(CuratorFramework client) throws Exception {
        InterProcessMutex lock = new InterProcessMutex(client, "/lock");
        DistributedAtomicLong counter = counter(client);
        while (!enough.get()) {
            lock.acquire();
            try {
                Checks.equal(holders.incrementAndGet(), 1);
                counter.initialize(0L);
                long before = turns.get();
                Checks.equal(counter.get().postValue(), before);
                // increment() would count twice after a lost reply, so the value read back decides.
                counter.compareAndSet(before, before + 1);
                Checks.equal(counter.get().postValue(), before + 1);
                client.create().orSetData().creatingParentsIfNeeded().forPath("/turns/" + before);
                turns.incrementAndGet();
                holders.decrementAndGet();
            } catch (Throwable failure) {
                failure.printStackTrace();
                System.exit(1);
            }
            lock.release();
        }
        return null;
    }

    private void awaitMoreTurns() throws Exception {
        int goal = turns.get() + TURNS_PER_PHASE;
        Checks.eventually("the lock has passed on", () -> turns.get() >= goal);
    }

    private LeaderLatch awaitOneLeader() throws Exception {
        List<LeaderLatch> leading = new ArrayList<>();
        Checks.eventually("one latch leads, and all agree on it", () -> {
            leading.clear();
            latches.stream().filter(LeaderLatch::hasLeadership).forEach(leading::add);
            for (LeaderLatch latch : latches) {
                if (leading.size() != 1 || !latch.getLeader().getId().equals(leading.get(0).getId())) {
                    return false;
                }
            }
            return true;
        });
        return leading.get(0);
    }
}
