package data

import (
	"fmt"

	"github.com/troupe-zk/troupe/persistence/store"
)

// Verify checks every checksum in a source and builds its tree. It fails on any
// damage, also if a server could start in spite of it.
func Verify(c *Console, source Source) error {
	data, err := source.load(c)
	var flaws []error
	switch {
	case source.File == "" && !source.isApache() && source.requireStore() == nil:
		var verifyErr error
		if flaws, verifyErr = store.Verify(source.store()); err == nil {
			err = verifyErr
		}
	case err == nil:
		flaws = data.Flaws
	}
	for _, flaw := range flaws {
		c.say("%v", flaw)
	}
	if err != nil {
		return err
	}
	for _, note := range data.Notes {
		c.warn(note)
	}
	if len(flaws) > 0 {
		return fmt.Errorf("%v has damage, but a server can still start from it with %s", source, describe(data.Tree))
	}
	c.say("%v is sound: %s", source, describe(data.Tree))
	return nil
}
