package main

import (
	"errors"
	"os"

	"github.com/troupe-zk/troupe/persistence/vfs"
)

// logSize is written out before the run, so that no fsync has to allocate blocks.
const logSize = 16 << 20

// logFile is written round and round, with the fsync that the server uses.
type logFile struct {
	file vfs.File
	at   int64
}

func openLog(dir string) (*logFile, error) {
	dir, err := os.MkdirTemp(dir, "troupe-floor")
	if err != nil {
		return nil, err
	}
	// The open file outlives its name, so nothing is left however the run ends.
	defer os.RemoveAll(dir)
	file, err := vfs.OS{}.Create(dir + "/log")
	if err != nil {
		return nil, err
	}
	l := &logFile{file: file}
	return l, l.write(make([]byte, logSize))
}

func (l *logFile) write(batch []byte) error {
	if l.at+int64(len(batch)) > logSize {
		l.at = 0
	}
	_, err := l.file.WriteAt(batch, l.at)
	l.at += int64(len(batch))
	return errors.Join(err, l.file.Sync())
}
