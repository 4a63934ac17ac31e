package host

import (
	"os"
	"os/user"
	"strconv"

	"github.com/troupe-zk/troupe/actors/server/audit"
)

// serverUser is whom audit lines name for what the server does by itself.
func serverUser() string {
	if account, err := user.Current(); err == nil {
		return account.Username
	}
	return strconv.Itoa(os.Getuid())
}

func (h *Server) audit(operation string, result audit.Result) {
	if h.config.Auth.Audit {
		audit.Event{User: serverUser(), Operation: operation, Result: result}.Write(&h.log)
	}
}
