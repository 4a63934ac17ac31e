package shell

import (
	"context"
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// command is one of the shell's verbs.
type command struct {
	name string
	// syntax is shown by help, and is also what the arguments are parsed by.
	syntax  string
	summary string
	// details explains the flags, one to a line.
	details string
	run     func(*Shell, context.Context, input) error
	// offline commands need no session.
	offline bool
}

const (
	statHelp  = "-s  also show the node's metadata\n"
	watchHelp = "-w  report the next change\n"
	valueHelp = "-f  read the value from FILE, or from standard input if that is -\n-b  the value is in base64\n"
	aclHelp   = "ACL is a comma-separated list of SCHEME:ID:PERMS, such as world:anyone:r,auth::cdrwa.\n" +
		"PERMS is any of c(reate), d(elete), r(ead), w(rite) and a(dmin).\n"
	quotaHelp = "-n  nodes, soft: the server only logs\n-b  bytes, soft\n-N  nodes, hard: with enforceQuota=true the server refuses\n-B  bytes, hard\n"
)

func commands() []command {
	return []command{
		{"ls", "[-s] [-w] [-R] [PATH]", "List a node's children", statHelp + watchHelp + "-R  list the paths of the node and all below it\n", (*Shell).ls, false},
		{"tree", "[-L DEPTH] [-d] [PATH]", "Draw a node and all below it", "-L  go at most DEPTH levels down\n-d  show the start of each value\n", (*Shell).tree, false},
		{"get", "[-s] [-w] [-b] [-x] PATH", "Show a node's value", statHelp + watchHelp + "-b  in base64\n-x  as a hex dump\n", (*Shell).get, false},
		{"stat", "[-w] PATH", "Show a node's metadata", watchHelp, (*Shell).stat, false},
		{"create", "[-s] [-e] [-c] [-t TTL] [-p] [-f FILE] [-b] PATH [VALUE] [ACL]", "Create a node",
			"-s  sequential: append a number to the name\n-e  ephemeral: it goes when this session ends\n-c  container: it goes after its last child\n" +
				"-t  it goes when unchanged and childless for TTL (milliseconds, or such as 5m)\n-p  create missing parents\n" + valueHelp + aclHelp, (*Shell).create, false},
		{"set", "[-s] [-v VERSION] [-f FILE] [-b] PATH [VALUE]", "Replace a node's value", statHelp + "-v  only if dataVersion is VERSION\n" + valueHelp, (*Shell).set, false},
		{"delete", "[-v VERSION] PATH", "Delete a node that has no children", "-v  only if dataVersion is VERSION\n", (*Shell).delete, false},
		{"deleteall", "[-b SIZE] PATH", "Delete a node and all below it", "-b  zkCli's batch size, which has no effect here\n", (*Shell).deleteAll, false},
		{"sync", "PATH", "Bring this session's server up to date", "", (*Shell).sync, false},
		{"getAllChildrenNumber", "PATH", "Count the nodes below a node", "", (*Shell).countDescendants, false},
		{"getEphemerals", "[PREFIX]", "List this session's ephemeral nodes", "", (*Shell).ephemerals, false},

		{"watch", "[-R] [-n COUNT] PATH", "Print changes as they happen, until Ctrl-C", "-R  of all nodes below it too\n-n  stop after COUNT events\n", (*Shell).watch, false},
		{"addWatch", "[-m MODE] PATH", "Report changes in the background", "-m  PERSISTENT, or the default PERSISTENT_RECURSIVE\n", (*Shell).addWatch, false},
		{"removewatches", "[-c] [-d] [-p] [-r] [-a] [-l] PATH", "Remove watches",
			"-c  on children\n-d  on data\n-p  persistent\n-r  recursive\n-a  all, the default\n-l  zkCli's \"even while disconnected\", which always holds here\n", (*Shell).removeWatches, true},
		{"printwatches", "[on|off]", "Show or hide the events of background watches", "", (*Shell).printWatches, true},

		{"getAcl", "[-s] PATH", "Show a node's ACL", statHelp, (*Shell).getACL, false},
		{"setAcl", "[-s] [-v VERSION] [-R] PATH ACL", "Replace a node's ACL", statHelp + "-v  only if aclVersion is VERSION\n-R  of all nodes below it too\n" + aclHelp, (*Shell).setACL, false},
		{"addauth", "SCHEME [CREDENTIAL]", "Log in, as in: addauth digest USER:PASSWORD", "", (*Shell).addAuth, false},
		{"whoami", "", "Show this session's identities", "", (*Shell).whoAmI, false},

		{"setquota", "[-n COUNT] [-b BYTES] [-N COUNT] [-B BYTES] PATH", "Limit a node and all below it", quotaHelp, (*Shell).setQuota, false},
		{"listquota", "PATH", "Show a quota and its use", "", (*Shell).listQuota, false},
		{"delquota", "[-n] [-b] [-N] [-B] PATH", "Remove a quota, or some of its limits", quotaHelp, (*Shell).deleteQuota, false},

		{"config", "[-c] [-w] [-s]", "Show the ensemble's membership", "-c  as its version and a connect string\n" + watchHelp + statHelp, (*Shell).config, false},
		{"reconfig", "[-s] [-v VERSION] [-add SERVERS] [-remove IDS] [-members SERVERS] [-file FILE]", "Change the ensemble's membership",
			statHelp + "-v  only if the membership's version is VERSION, in hex\n-members and -file give the whole new membership.\n" +
				"SERVERS is a comma-separated list such as 'server.4=host:2888:3888;2181'.\n", (*Shell).reconfig, false},

		{"connect", "[SERVERS]", "Open a new session", "", (*Shell).connect, true},
		{"close", "", "End the session", "", (*Shell).close, true},
		{"history", "", "List earlier commands", "", (*Shell).listHistory, true},
		{"redo", "NUMBER", "Run an earlier command again", "", (*Shell).redo, true},
		{"version", "", "Show the shell's version", "", (*Shell).version, true},
		{"help", "[COMMAND]", "List the commands, or explain one", "", (*Shell).help, true},
		{"quit", "", "Leave, as exit and Ctrl-D do", "", (*Shell).quit, true},
	}
}

var aliases = map[string]string{"exit": "quit", "rmr": "deleteall", "?": "help"}

// habits are what people type who know other shells.
var habits = map[string]string{"cat": "get", "rm": "delete", "del": "delete", "mkdir": "create", "touch": "create", "put": "set"}

// typoDistance is how many edits away a suggestion may be.
const typoDistance = 2

// lookUp ignores case, since zkCli's names mix styles.
func lookUp(name string) (*command, error) {
	wanted := strings.ToLower(name)
	if alias, ok := aliases[wanted]; ok {
		wanted = alias
	}
	nearest, distance := "", typoDistance+1
	for _, cmd := range commands() {
		if strings.EqualFold(cmd.name, wanted) {
			return &cmd, nil
		}
		if d := levenshtein.ComputeDistance(wanted, strings.ToLower(cmd.name)); d < distance {
			nearest, distance = cmd.name, d
		}
	}
	if meant, ok := habits[wanted]; ok {
		nearest = meant
	}
	if nearest != "" {
		return nil, fmt.Errorf("unknown command %.40q: did you mean %s?", name, nearest)
	}
	return nil, fmt.Errorf("unknown command %.40q: `help` lists them", name)
}

func (c *command) usage() string { return strings.TrimSpace(c.name + " " + c.syntax) }

// Summary lists the commands, one to a line.
func Summary() string {
	var b strings.Builder
	for _, cmd := range commands() {
		fmt.Fprintf(&b, "  %-21s %s\n", cmd.name, cmd.summary)
	}
	return b.String()
}

func (s *Shell) help(_ context.Context, in input) error {
	if len(in.args) == 0 {
		s.write(Summary() + "\n`help COMMAND` explains one. Any command takes --json.\n")
		return nil
	}
	cmd, err := lookUp(in.args[0])
	if err == nil {
		s.describe(cmd)
	}
	return err
}

func (s *Shell) describe(cmd *command) {
	s.write(cmd.usage() + "\n  " + cmd.summary + ".\n")
	for line := range strings.Lines(cmd.details) {
		s.write("  " + line)
	}
}
