package jute

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

// ValidatePath says why path cannot name a node, or returns nil. For a
// sequential create, pass the path with a digit appended.
func ValidatePath(path string) error {
	switch {
	case path == "" || path[0] != '/':
		return errors.New("a path must start with /")
	case path == "/":
		return nil
	case path[len(path)-1] == '/':
		return errors.New("a path must not end with /")
	}
	start := 1
	for i := 1; i <= len(path); {
		if i == len(path) || path[i] == '/' {
			switch path[start:i] {
			case "":
				return errors.New("a path must not contain //")
			case ".", "..":
				return errors.New("a path must not contain . or .. as a name")
			}
			i++
			start = i
			continue
		}
		if c := path[i]; c >= ' ' && c < 0x7f {
			i++
			continue
		}
		c, size := utf8.DecodeRuneInString(path[i:])
		if forbidden(c) {
			return fmt.Errorf("a path must not contain %+q", path[i:i+size])
		}
		i += size
	}
	return nil
}

// forbidden follows Apache, which tests UTF-16 units: all that needs a
// surrogate pair is out, and so is U+FFFD, which malformed UTF-8 decodes to.
func forbidden(c rune) bool {
	return c < ' ' || c >= 0x7f && c <= 0x9f || c >= 0xd800 && c <= 0xf8ff || c >= 0xfff0
}
