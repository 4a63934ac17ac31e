package zoocfg

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"unicode/utf16"

	"github.com/troupe-zk/troupe/messages/zab"
)

// SaveMembership writes zoo.cfg.dynamic.VERSION and points zoo.cfg at it, as
// Apache does. The first time, it keeps the old file as zoo.cfg.bak. A crash at
// any point leaves a usable configuration.
//
// It does nothing without a file, or if m leaves this member out: its old line
// is what lets it start and rejoin.
func (c *Config) SaveMembership(m *zab.Membership) error {
	self, listed := m.Member(c.MyID)
	if c.File == "" || !c.Ensemble.Reconfig || !listed || m.Version == 0 {
		return nil
	}
	file, err := filepath.Abs(c.File)
	if err != nil {
		return err
	}
	info, err := os.Stat(file)
	if err != nil {
		return err
	}
	dynamic := fmt.Sprintf("%s.dynamic.%x", file, uint64(m.Version))
	static, err := pointedAt(file, dynamic, self.ClientPort != 0)
	if err != nil {
		return err
	}
	mode := info.Mode().Perm()
	if err := backUpOnce(file, mode); err != nil {
		return err
	}
	if err := replaceFile(dynamic, m.Lines(), mode); err != nil {
		return err
	}
	return replaceFile(file, static, mode)
}

// pointedAt returns file's text with its membership replaced by a reference.
// Comments and all other lines stay.
func pointedAt(file, dynamic string, lineHasClientPort bool) (string, error) {
	lines, err := readText(file)
	if err != nil {
		return "", err
	}
	entries, err := parseProperties(file, lines)
	if err != nil {
		return "", err
	}
	var kept []string
	next, known := 0, newTable(new(Config))
	for _, e := range entries {
		_, key, _ := known.find(strings.TrimPrefix(e.key, propertyPrefix))
		if zab.IsMembershipKey(key) || key == "dynamicConfigFile" || key == "peerType" || key == "clientPort" && lineHasClientPort {
			kept, next = append(kept, lines[next:e.first]...), e.last+1
		}
	}
	kept = append(kept, lines[next:]...)
	if len(kept) > 0 && continues(kept[len(kept)-1]) {
		kept = append(kept, "")
	}
	kept = append(kept, "dynamicConfigFile="+Escape(dynamic))
	return strings.Join(kept, "\n") + "\n", nil
}

// Escape writes a value so that both Troupe and Java read it back as it is.
func Escape(value string) string {
	var b strings.Builder
	for _, unit := range utf16.Encode([]rune(value)) {
		switch {
		case unit == '\\' || unit == '#':
			b.WriteString(`\` + string(rune(unit)))
		case unit < ' ' || unit > '~':
			fmt.Fprintf(&b, `\u%04x`, unit)
		default:
			b.WriteByte(byte(unit))
		}
	}
	return b.String()
}

func backUpOnce(file string, mode fs.FileMode) error {
	if _, err := os.Stat(file + ".bak"); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	old, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	return replaceFile(file+".bak", string(old), mode)
}

// replaceFile is atomic and durable. It writes through a symbolic link, and
// leaves a file alone that already has the text.
func replaceFile(path, text string, mode fs.FileMode) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if old, err := os.ReadFile(path); err == nil && string(old) == text {
		return nil
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".tmp")
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Sync(), file.Close(), os.Chmod(file.Name(), mode)); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a directory
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
