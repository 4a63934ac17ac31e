package main

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
)

// serve runs a server on dir for as long as use takes.
func serve(t *testing.T, dir, key string, use func(*client.Client)) {
	server, err := peer.Start(peer.Options{
		Dir: dir, Processors: []extend.Processor{encrypt}, Settings: map[string]string{"processor.encrypt.key": key},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Stop() }()
	zk, err := client.Connect(t.Context(), server.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer zk.Close()
	use(zk)
}

func onDisk(t *testing.T, dir, text string) (found bool) {
	if err := filepath.WalkDir(dir, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(name)
		found = found || bytes.Contains(content, []byte(text))
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return found
}

func TestClientsSeeWhatTheDiskDoesNot(t *testing.T) {
	ctx, dir, key := t.Context(), t.TempDir(), strings.Repeat("ab", 32)
	serve(t, dir, key, func(zk *client.Client) {
		_, err := zk.Multi(ctx, client.CreateOp("/secrets", nil), client.CreateOp("/secrets/db", []byte("first password")),
			client.CreateOp("/public", []byte("for all to see")))
		if err != nil {
			t.Fatal(err)
		}
		if stat, err := zk.Set(ctx, "/secrets/db", []byte("next password"), 0); err != nil || stat.DataLength != len("next password") {
			t.Errorf("got %+v, %v", stat, err)
		}
	})
	if onDisk(t, dir, "password") || !onDisk(t, dir, "for all to see") {
		t.Error("the disk should hold the public value, and neither secret")
	}

	serve(t, dir, key, func(zk *client.Client) {
		if data, stat, err := zk.Get(ctx, "/secrets/db"); string(data) != "next password" || stat.DataLength != len(data) {
			t.Errorf("got %q, %+v, %v", data, stat, err)
		}
		results, err := zk.MultiRead(ctx, client.GetOp("/public"), client.GetOp("/secrets/none"), client.GetOp("/secrets/db"))
		if err != nil || string(results[0].Data) != "for all to see" || !errors.Is(results[1].Err, client.ErrNoNode) || string(results[2].Data) != "next password" {
			t.Errorf("got %+v, %v", results, err)
		}
	})
	serve(t, dir, strings.Repeat("cd", 32), func(zk *client.Client) {
		if data, _, err := zk.Get(ctx, "/secrets/db"); !errors.Is(err, client.ErrBadArguments) {
			t.Errorf("with another key, got %q, %v", data, err)
		}
	})
}

func TestItDoesNotStartWithoutAKey(t *testing.T) {
	if _, err := peer.Start(peer.Options{Processors: []extend.Processor{encrypt}}); err == nil || !strings.Contains(err.Error(), "64 hex digits") {
		t.Errorf("got %v", err)
	}
}
