package outside;

import java.io.File;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BooleanSupplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A troupe serve process. It stops when this JVM ends, if not before. */
public final class Troupe {
    /** The properties that Apache's server would read. Parsing a zoo.cfg leaves its server lines among them too. */
    private static final Pattern SETTING = Pattern.compile(
        "(?!zookeeper\\.(version|(server|group|weight)\\.\\d+)$)(zookeeper|jute|znode|readonlymode|java\\.security\\.auth\\.login)\\..*");
    private static final Pattern MODE = Pattern.compile("^Mode: (.*)$", Pattern.MULTILINE);
    private static final Pattern FIGURE = Pattern.compile("^zk_(\\S+)\\t(-?\\d+)$", Pattern.MULTILINE);
    private static final long PATIENCE_SECONDS = 60;

    private static final AtomicInteger LAUNCHED = new AtomicInteger();
    private static final Deque<Troupe> LIVE = new ConcurrentLinkedDeque<>();

    private final Path log = Path.of("troupe-" + LAUNCHED.incrementAndGet() + ".log");
    private final InetSocketAddress address;
    private final Process process;

    Troupe(Path config, InetSocketAddress bound) throws IOException {
        address = bound == null || !bound.getAddress().isAnyLocalAddress()
            ? bound : new InetSocketAddress(InetAddress.getLoopbackAddress(), bound.getPort());
        List<String> words = new ArrayList<>(List.of(System.getProperty("outside.binary"), "serve", config.toString(), "--until-input-ends"));
        System.getProperties().stringPropertyNames().stream().filter(SETTING.asMatchPredicate())
            .forEach(key -> words.add("--set=" + key + "=" + System.getProperty(key)));
        System.err.println(log + " is the log of " + words + " with\n" + Files.readString(config));
        process = new ProcessBuilder(words).redirectErrorStream(true).redirectOutput(log.toFile()).start();
        LIVE.push(this);
    }

    static Path write(Map<String, ?> settings) throws IOException {
        Properties text = new Properties();
        settings.forEach((key, value) -> text.setProperty(key, String.valueOf(value)));
        File config = File.createTempFile("zoo", ".cfg");
        try (OutputStream out = Files.newOutputStream(config.toPath())) {
            text.store(out, null);
        }
        return config.toPath();
    }

    public static Troupe newest() {
        return LIVE.getFirst();
    }

    static void terminateAll() {
        LIVE.forEach(Troupe::terminate);
    }

    /** Waits for a condition. Like Apache's server, it throws if it cannot start. */
    void until(BooleanSupplier holds) throws IOException {
        for (long began = System.nanoTime(); !holds.getAsBoolean();) {
            if (exits(20) || System.nanoTime() - began > TimeUnit.SECONDS.toNanos(PATIENCE_SECONDS)) {
                terminate();
                throw new IOException("troupe did not start: " + Files.readString(log).lines().reduce("", (earlier, last) -> last));
            }
        }
    }

    private boolean exits(long millis) {
        return process.onExit().thenApply(ended -> true).completeOnTimeout(false, millis, TimeUnit.MILLISECONDS).join();
    }

    /** The answer to a four-letter word, or null if the port is closed. */
    String ask(String word) {
        try (Socket socket = new Socket()) {
            socket.connect(address, 5000);
            socket.setSoTimeout(5000);
            socket.getOutputStream().write(word.getBytes(StandardCharsets.US_ASCII));
            socket.shutdownOutput();
            return new String(socket.getInputStream().readAllBytes(), StandardCharsets.UTF_8);
        } catch (IOException | IllegalArgumentException e) {
            return null;
        }
    }

    /** What srvr gives as the mode, or "" while the server does not serve. */
    String mode() {
        Matcher line = MODE.matcher(String.valueOf(ask("srvr")));
        return line.find() ? line.group(1) : "";
    }

    public Map<String, Object> figures() {
        Map<String, Object> figures = new HashMap<>();
        FIGURE.matcher(String.valueOf(ask("mntr"))).results().forEach(line -> figures.put(line.group(1), Long.parseLong(line.group(2))));
        return figures;
    }

    void awaitExit() {
        process.onExit().join();
    }

    void terminate() {
        LIVE.remove(this);
        process.toHandle().destroy();
        if (!exits(TimeUnit.SECONDS.toMillis(PATIENCE_SECONDS))) {
            process.destroyForcibly();
            throw new AssertionError("the server of " + log + " did not stop when it was told to");
        }
    }
}
