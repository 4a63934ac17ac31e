package netio

import "context"

// Lifetime ends when the network is cut or closed. Whatever blocks inside one of
// its callbacks must give up then, or Close would wait for it.
func (t *TCP) Lifetime() context.Context { return t.lifetime }
