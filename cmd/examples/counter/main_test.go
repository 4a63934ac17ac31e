package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"testing"
	"time"
)

// The test binary doubles as the program, so that a leader can really be killed.
func TestMain(m *testing.M) {
	if os.Getenv("COUNTER_MEMBER") != "" {
		main()
	}
	m.Run()
}

// freeBase finds a -port under which all nine ports are free.
func freeBase() int {
	for {
		base, free := 15000+30*rand.IntN(100), true
		for n := range 9 {
			l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", base+n/3*10+n%3+1))
			free = free && err == nil && l.Close() == nil
		}
		if free {
			return base
		}
	}
}

func TestTheCountSurvivesItsLeader(t *testing.T) {
	base, dir, members := freeBase(), t.TempDir(), map[int]*exec.Cmd{}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	for id := 1; id <= 3; id++ {
		member := exec.CommandContext(t.Context(), self, "-id", fmt.Sprint(id), "-port", fmt.Sprint(base))
		member.Dir, member.Env, member.Stderr = dir, append(os.Environ(), "COUNTER_MEMBER=1"), os.Stderr
		if err := member.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = member.Wait() }) // it is killed
		members[id] = member
	}
	ask := func(method string, id int) (count, leader int, err error) {
		request, _ := http.NewRequestWithContext(t.Context(), method, fmt.Sprint("http://127.0.0.1:", base+id), nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return 0, 0, err
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		_, err = fmt.Sscanf(string(body), "%d (leader: %d)", &count, &leader)
		return count, leader, err
	}
	expect := func(method string, id, want int) (leader int) {
		t.Helper()
		count, leader, err := ask(method, id)
		if err != nil || count != want {
			t.Fatalf("%s to member %d gave %d, %v; want %d", method, id, count, err, want)
		}
		return leader
	}
	for id, deadline := 1, time.Now().Add(time.Minute); id <= 3; time.Sleep(10 * time.Millisecond) {
		if _, _, err := ask(http.MethodGet, id); err == nil {
			id++
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}

	expect(http.MethodPost, 1, 1)
	leader := expect(http.MethodPost, 2, 2)
	if err := members[leader].Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_, _ = members[leader].Process.Wait()
	first, second := leader%3+1, (leader+1)%3+1
	expect(http.MethodGet, first, 2)
	expect(http.MethodPost, first, 3)
	expect(http.MethodGet, second, 3)
}
