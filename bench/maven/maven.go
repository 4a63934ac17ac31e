// Package maven fetches released Java programs for the tests and benchmarks that
// run them beside Troupe. It uses the mvn command, with the user's own settings. It
// is not for use outside Troupe.
package maven

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// ApacheVersion is the release of Apache ZooKeeper that Troupe is compared with.
const ApacheVersion = "3.9.6"

// Apache returns the class path of Apache ZooKeeper's server, client and shell,
// with any further artifacts.
func Apache(more ...string) (string, error) {
	// The server needs these, but leaves it to its users to supply them.
	return Classpath(slices.Concat([]string{
		"org.apache.zookeeper:zookeeper:" + ApacheVersion, "io.dropwizard.metrics:metrics-core:4.1.12.1",
		"org.xerial.snappy:snappy-java:1.1.10.5", "commons-cli:commons-cli:1.5.0", "org.slf4j:slf4j-simple:2.0.13",
	}, more)...)
}

// Classpath returns the jars of the artifacts and of all that they depend on. An
// artifact is GROUP:NAME:VERSION, which :CLASSIFIER may follow. The answer is kept
// in the user's cache directory, so only the first call needs Maven and a network.
func Classpath(artifacts ...string) (string, error) {
	project, err := describe(artifacts)
	if err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	kept := filepath.Join(cache, "troupe", fmt.Sprintf("classpath-%.8x", sha256.Sum256([]byte(project))))
	if text, err := os.ReadFile(kept); err == nil && !slices.ContainsFunc(filepath.SplitList(string(text)), isMissing) {
		return string(text), nil
	}
	if err := resolve(project, kept); err != nil {
		return "", fmt.Errorf("cannot fetch %s: %w", artifacts[0], err)
	}
	text, err := os.ReadFile(kept)
	return string(text), err
}

func isMissing(jar string) bool {
	_, err := os.Stat(jar)
	return err != nil
}

// describe gives the pom.xml of a project that only depends on the artifacts.
func describe(artifacts []string) (string, error) {
	if len(artifacts) == 0 {
		return "", errors.New("no artifact is named")
	}
	var b strings.Builder
	b.WriteString("<project>\n<modelVersion>4.0.0</modelVersion>\n<groupId>troupe</groupId><artifactId>bench</artifactId><version>0</version>\n<dependencies>\n")
	for _, artifact := range artifacts {
		parts := strings.Split(artifact, ":")
		if len(parts) < 3 || len(parts) > 4 {
			return "", fmt.Errorf("%q is not GROUP:NAME:VERSION[:CLASSIFIER]", artifact)
		}
		fmt.Fprintf(&b, "<dependency><groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version>", parts[0], parts[1], parts[2])
		if len(parts) == 4 {
			fmt.Fprintf(&b, "<classifier>%s</classifier>", parts[3])
		}
		b.WriteString("</dependency>\n")
	}
	return b.String() + "</dependencies>\n</project>\n", nil
}

// resolve has Maven write a project's class path, which appears at target whole or not at all.
func resolve(project, target string) error {
	if _, err := exec.LookPath("mvn"); err != nil {
		return errors.New("there is no mvn command; on Debian or Ubuntu, run `sudo apt-get install maven default-jdk-headless`")
	}
	if err := os.MkdirAll(filepath.Dir(target), 0o750); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(filepath.Dir(target), "project")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := os.WriteFile(filepath.Join(dir, "pom.xml"), []byte(project), 0o600); err != nil {
		return err
	}
	mvn := exec.Command("mvn", "--batch-mode", "--quiet", "dependency:build-classpath", "-Dmdep.outputFile=jars")
	mvn.Dir = dir
	if out, err := mvn.CombinedOutput(); err != nil {
		return fmt.Errorf("mvn: %w\n%s", err, out)
	}
	return os.Rename(filepath.Join(dir, "jars"), target)
}
