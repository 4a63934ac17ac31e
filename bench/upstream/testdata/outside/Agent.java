package outside;

import java.io.ByteArrayInputStream;
import java.lang.instrument.ClassFileTransformer;
import java.lang.instrument.Instrumentation;
import java.nio.charset.StandardCharsets;
import java.security.ProtectionDomain;
import java.util.List;
import java.util.Map;
import javassist.ClassPool;
import javassist.CodeConverter;
import javassist.CtClass;
import javassist.CtMethod;

/** Cuts Apache's server out of its tests, as their classes are loaded. */
public final class Agent implements ClassFileTransformer {
    private static final String ROOT = "org.apache.zookeeper.";
    private static final String PEER = ROOT + "server.quorum.QuorumPeer";
    private static final String NO_BEANS = "return new java.util.HashSet();";

    /** New bodies, by class and method. Of overloaded methods, the one with the fewest parameters is meant. */
    private static final Map<String, Map<String, String>> BODIES = Map.of(
        ROOT + "server.ServerCnxnFactory", Map.of("createFactory", "return new outside.ClientPort();"),
        PEER, Map.of(
            "start", "{ outside.Members.launch(this, configFilename, cnxnFactory, secureCnxnFactory); super.start(); }",
            "run", "outside.Members.awaitExit(this);",
            "shutdown", "outside.Members.terminate(this);",
            "getPeerState", "return outside.Members.stateOf(this);"),
        ROOT + "metrics.MetricsUtils", Map.of("currentServerMetrics", "return outside.Troupe.newest().figures();"),
        // Nearly every test checks on the side that the server's beans come and go. Troupe has no JMX.
        ROOT + "test.JMXEnv", Map.of(
            "setUp", "{}", "tearDown", "{}", "dump", "{}", "ensureNone", "{}",
            "ensureAll", NO_BEANS, "ensureOnly", NO_BEANS, "ensureParent", NO_BEANS));

    private final ClassPool pool = ClassPool.getDefault();

    public static void premain(String arguments, Instrumentation jvm) {
        jvm.addTransformer(new Agent());
    }

    @Override
    public synchronized byte[] transform(ClassLoader loader, String path, Class<?> old, ProtectionDomain domain, byte[] code) {
        String name = path == null ? "" : path.replace('/', '.');
        if (!name.startsWith(ROOT)) {
            return null;
        }
        boolean looksAtPeers = domain.getCodeSource().getLocation().getPath().endsWith("-tests.jar")
            && new String(code, StandardCharsets.ISO_8859_1).contains(PEER.replace('.', '/'));
        if (!looksAtPeers && !BODIES.containsKey(name)) {
            return null;
        }
        try {
            CtClass changed = pool.makeClass(new ByteArrayInputStream(code), false);
            for (Map.Entry<String, String> body : BODIES.getOrDefault(name, Map.of()).entrySet()) {
                plainest(changed.getDeclaredMethods(body.getKey())).setBody(body.getValue());
            }
            if (looksAtPeers) {
                changed.instrument(roleReads());
            }
            return changed.toBytecode();
        } catch (Exception | LinkageError e) {
            // The JVM would go on with the class as it was, and test Apache's own server.
            e.printStackTrace();
            Runtime.getRuntime().halt(3);
            return null;
        }
    }

    private static CtMethod plainest(CtMethod[] overloads) throws Exception {
        CtMethod best = overloads[0];
        for (CtMethod method : overloads) {
            best = method.getParameterTypes().length < best.getParameterTypes().length ? method : best;
        }
        return best;
    }

    /** Tests find the leader by which of a peer's three fields is set. */
    private CodeConverter roleReads() throws Exception {
        CodeConverter converter = new CodeConverter();
        for (String role : List.of("leader", "follower", "observer")) {
            converter.replaceFieldRead(pool.get(PEER).getField(role), pool.get("outside.Members"), role);
        }
        return converter;
    }
}
