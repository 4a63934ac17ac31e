package zoocfg

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// imageVariable is a variable of the official Docker image that stands for a key.
type imageVariable struct{ name, key, initial string }

var imageVariables = []imageVariable{
	{"ZOO_DATA_DIR", "dataDir", "/data"},
	{"ZOO_DATA_LOG_DIR", "dataLogDir", "/datalog"},
	{"ZOO_TICK_TIME", "tickTime", "2000"},
	{"ZOO_INIT_LIMIT", "initLimit", "5"},
	{"ZOO_SYNC_LIMIT", "syncLimit", "2"},
	{"ZOO_AUTOPURGE_SNAPRETAINCOUNT", "autopurge.snapRetainCount", ""},
	{"ZOO_AUTOPURGE_PURGEINTERVAL", "autopurge.purgeInterval", ""},
	{"ZOO_MAX_CLIENT_CNXNS", "maxClientCnxns", ""},
	{"ZOO_STANDALONE_ENABLED", "standaloneEnabled", ""},
	{"ZOO_ADMINSERVER_ENABLED", "admin.enableServer", ""},
	{"ZOO_4LW_COMMANDS_WHITELIST", "4lw.commands.whitelist", ""},
	// These two hold whole lines, with blanks between.
	{"ZOO_SERVERS", "", "server.1=localhost:2888:3888;2181"},
	{"ZOO_CFG_EXTRA", "", ""},
}

const (
	myIDVariable    = "ZOO_MY_ID"
	confDirVariable = "ZOO_CONF_DIR"
)

// environment is a process's variables. An empty one counts as unset.
type environment map[string]string

func newEnvironment(pairs []string) environment {
	env := environment{}
	for _, pair := range pairs {
		if name, value, _ := strings.Cut(pair, "="); strings.TrimSpace(value) != "" {
			env[name] = strings.TrimSpace(value)
		}
	}
	return env
}

// IsVariable reports whether Load looks at the variable that NAME=value sets.
func IsVariable(pair string) bool {
	name, _, _ := strings.Cut(pair, "=")
	return strings.HasPrefix(name, "ZOO_") || slices.Contains(flagVariables, name)
}

func isImageVariable(name string) bool {
	return slices.ContainsFunc(imageVariables, func(v imageVariable) bool { return v.name == name })
}

// isImage reports whether the variables configure a server as the image's do.
func (env environment) isImage() bool {
	return env[myIDVariable]+env[confDirVariable] != "" || slices.ContainsFunc(slices.Collect(maps.Keys(env)), isImageVariable)
}

// imageFile returns the zoo.cfg that the image would use as it is, or "".
func (env environment) imageFile() string {
	file := filepath.Join(cmp.Or(env[confDirVariable], "/conf"), "zoo.cfg")
	if _, err := os.Stat(file); os.IsNotExist(err) {
		return ""
	}
	return file
}

// imageEntries returns the zoo.cfg that the image would write.
func (env environment) imageEntries() ([]entry, error) {
	var entries []entry
	for _, v := range imageVariables {
		value, origin := env[v.name], v.name
		if value == "" {
			value, origin = v.initial, "default of "+v.name
		}
		if v.key != "" {
			if value != "" {
				entries = append(entries, entry{key: v.key, value: value, origin: origin})
			}
			continue
		}
		lines, err := parseProperties(origin, strings.Fields(value))
		if err != nil {
			return nil, err
		}
		entries = append(entries, lines...)
	}
	return entries, nil
}

// checkVariables speaks of the ZOO_ variables that will not be followed.
func (l *loader) checkVariables() error {
	for _, name := range slices.Sorted(maps.Keys(l.env)) {
		switch {
		case !strings.HasPrefix(name, "ZOO_") || name == myIDVariable || name == confDirVariable:
		case isImageVariable(name):
			if l.config.File != "" {
				l.warn(fmt.Errorf("%s has no effect, since %s is read instead", name, l.config.File))
			}
		case looksLikeSecurity.MatchString(name):
			return fmt.Errorf("%s is not a variable of the official image, and seems to be about security; unset it, and put the setting in ZOO_CFG_EXTRA", printable(name))
		default:
			l.warn(fmt.Errorf("%s has no effect", printable(name)))
		}
	}
	return nil
}

// flagVariables are in the order in which zkServer.sh passes them: the last wins.
var flagVariables = []string{"SERVER_JVMFLAGS", "JVMFLAGS"}

var flagWord = regexp.MustCompile(`(?:[^\s"']+|"[^"]*"|'[^']*'|["'])+`)

// flagEntries returns the -D flags that are meant for ZooKeeper. The rest, such
// as -Xmx, are for a JVM.
func (l *loader) flagEntries() []entry {
	var entries []entry
	for _, name := range flagVariables {
		for _, word := range flagWord.FindAllString(l.env[name], -1) {
			pair, isProperty := strings.CutPrefix(unquote(word), "-D")
			key, value, _ := strings.Cut(pair, "=")
			if _, _, known := l.table.find(key); isProperty && (known || strings.HasPrefix(key, propertyPrefix)) {
				entries = append(entries, entry{key: key, value: unquote(value), origin: name})
			}
		}
	}
	return entries
}

func unquote(word string) string {
	if last := len(word) - 1; last > 0 && word[0] == word[last] && (word[0] == '"' || word[0] == '\'') {
		return word[1:last]
	}
	return word
}
