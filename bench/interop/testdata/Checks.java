import java.util.Objects;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Callable;
import java.util.concurrent.TimeUnit;
import org.apache.zookeeper.KeeperException;

/** What the Java programs share, and their side of the talk with clients_test.go. */
final class Checks {
    static final int PATIENCE_SECONDS = 60;

    interface Step {
        void run() throws Exception;
    }

    /** Exits either way, since clients leave threads behind. */
    static void exitAfter(Step program) {
        try {
            program.run();
        } catch (Throwable failure) {
            failure.printStackTrace();
            System.exit(1);
        }
        System.out.println("passed");
        System.exit(0);
    }

    static void killLeader() throws Exception {
        System.out.println("kill the leader");
        equal(System.in.read(), (int) '\n');
    }

    static void equal(Object got, Object want) {
        if (!Objects.equals(got, want)) {
            throw new AssertionError("got " + got + ", want " + want);
        }
    }

    static void refused(KeeperException.Code want, Step step) throws Exception {
        KeeperException.Code got = KeeperException.Code.OK;
        try {
            step.run();
        } catch (KeeperException e) {
            got = e.code();
        }
        equal(got, want);
    }

    static <T> T next(BlockingQueue<T> queue) throws Exception {
        return queue.poll(PATIENCE_SECONDS, TimeUnit.SECONDS);
    }

    static void eventually(String what, Callable<Boolean> holds) throws Exception {
        long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(PATIENCE_SECONDS);
        for (; System.nanoTime() < deadline; Thread.sleep(10)) {
            try {
                if (holds.call()) {
                    return;
                }
            } catch (KeeperException.ConnectionLossException stillMoving) {
                continue;
            }
        }
        throw new AssertionError("gave up waiting until " + what);
    }
}
