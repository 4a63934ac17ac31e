package outside;

import java.io.PrintStream;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.junit.platform.engine.FilterResult;
import org.junit.platform.engine.TestExecutionResult;
import org.junit.platform.engine.TestSource;
import org.junit.platform.engine.discovery.DiscoverySelectors;
import org.junit.platform.engine.support.descriptor.MethodSource;
import org.junit.platform.launcher.Launcher;
import org.junit.platform.launcher.PostDiscoveryFilter;
import org.junit.platform.launcher.TestExecutionListener;
import org.junit.platform.launcher.TestIdentifier;
import org.junit.platform.launcher.TestPlan;
import org.junit.platform.launcher.core.LauncherDiscoveryRequestBuilder;
import org.junit.platform.launcher.core.LauncherFactory;

/**
 * Main CLASS [only|except METHOD...] runs a class's tests. It prints lines of a method, a tab, and why it failed,
 * if it did. A method's last line counts.
 */
public final class Main implements TestExecutionListener {
    private final PrintStream out = System.out;
    private final Map<String, String> failures = new HashMap<>();

    public static void main(String[] words) {
        Main listener = new Main();
        System.setOut(System.err);
        boolean only = words.length > 1 && words[1].equals("only");
        List<String> named = List.of(words);
        PostDiscoveryFilter chosen = test -> FilterResult.includedIf(methodOf(test.getSource()).map(m -> named.contains(m) == only).orElse(true));
        Launcher launcher = LauncherFactory.create();
        TestPlan plan = launcher.discover(LauncherDiscoveryRequestBuilder.request()
            .selectors(DiscoverySelectors.selectClass(words[0])).filters(chosen)
            .configurationParameter("junit.jupiter.execution.timeout.default", "3m").build());
        plan.getRoots().stream().flatMap(root -> plan.getDescendants(root).stream())
            .forEach(test -> methodOf(test.getSource()).ifPresent(method -> listener.out.println(method + "\tit did not run to its end")));
        launcher.execute(plan, listener);
        Troupe.terminateAll();
        Runtime.getRuntime().halt(0); // the tests leave threads behind
    }

    private static Optional<String> methodOf(Optional<TestSource> source) {
        return source.map(s -> s instanceof MethodSource ? ((MethodSource) s).getMethodName() : null);
    }

    @Override
    public void executionStarted(TestIdentifier test) {
        System.err.println("BEGIN " + test.getUniqueId());
    }

    @Override
    public void executionFinished(TestIdentifier test, TestExecutionResult result) {
        result.getThrowable().ifPresent(Throwable::printStackTrace);
        methodOf(test.getSource()).ifPresent(method -> {
            result.getThrowable().ifPresent(cause -> failures.putIfAbsent(method, cause.toString().replaceAll("\\s+", " ")));
            out.printf("%s\t%.500s%n", method, failures.getOrDefault(method, ""));
        });
    }
}
